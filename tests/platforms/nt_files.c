/* Calls that zig makes of ntdll.dll, in the older forms that Wine 8 implements. */
#include <windows.h>
#include <winternl.h>

static FARPROC real(const char *name) { return GetProcAddress(GetModuleHandleA("ntdll"), name); }

/* Wine refuses to lock or unlock if it is given somewhere to put the status. */
NTSTATUS NTAPI unlock_file(HANDLE file, IO_STATUS_BLOCK *status, LARGE_INTEGER *start,
    LARGE_INTEGER *length, ULONG *key)
{
    __typeof__(unlock_file) *unlock = (void *)real("NtUnlockFile");
    return status->Status = unlock(file, NULL, start, length, key);
}

NTSTATUS NTAPI lock_file(HANDLE file, HANDLE event, void *routine, void *context,
    IO_STATUS_BLOCK *status, LARGE_INTEGER *start, LARGE_INTEGER *length, ULONG *key,
    BOOLEAN at_once, BOOLEAN exclusive)
{
    __typeof__(lock_file) *lock = (void *)real("NtLockFile");
    const NTSTATUS conflict = 0xC0000054, not_granted = 0xC0000055; /* Wine's word, and Windows's */
    NTSTATUS outcome;
    /* To share its lock, zig adds a shared one and drops one; Wine would drop the wrong one. */
    int wanted = !exclusive && !unlock_file(file, status, start, length, key) ? 2 : 1;
    while (wanted) {
        outcome = lock(file, event, routine, context, NULL, start, length, key, TRUE, exclusive);
        if (outcome == conflict && (!at_once || wanted == 2)) Sleep(10);
        else wanted = outcome ? 0 : wanted - 1;
    }
    return status->Status = outcome == conflict ? not_granted : outcome;
}

/* zig falls back to the older way of deleting or renaming, if it hears that the newer is unknown. */
NTSTATUS NTAPI set_information(HANDLE file, IO_STATUS_BLOCK *status, void *data, ULONG size, int kind)
{
    enum { DISPOSITION_EX = 64, RENAME_EX = 65 };
    __typeof__(set_information) *set = (void *)real("NtSetInformationFile");
    if (kind == DISPOSITION_EX || kind == RENAME_EX) return (NTSTATUS)STATUS_INVALID_PARAMETER;
    return set(file, status, data, size, kind);
}

/* Wine does not find a file by its name within an open folder, unless it is to open that file. */
NTSTATUS NTAPI query_attributes(OBJECT_ATTRIBUTES *name, FILE_BASIC_INFORMATION *found)
{
    __typeof__(NtOpenFile) *open = (void *)real("NtOpenFile");
    __typeof__(NtQueryInformationFile) *query = (void *)real("NtQueryInformationFile");
    const ULONG sharing = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
    IO_STATUS_BLOCK status;
    HANDLE file;
    NTSTATUS outcome = open(&file, FILE_READ_ATTRIBUTES, name, &status, sharing, 0);
    if (outcome) return outcome;
    outcome = query(file, &status, found, sizeof *found, FileBasicInformation);
    CloseHandle(file);
    return outcome;
}
