"""Time rivals against each other, and print tables."""

import time


def race(calls, seconds=6.0, least_rounds=3, clock=time.perf_counter):
    """Each call's best time. The calls take turns, so that all meet the same load."""
    best = dict.fromkeys(calls, float("inf"))
    end, rounds = time.perf_counter() + seconds, 0
    while rounds < least_rounds or time.perf_counter() < end:
        for name, call in calls.items():
            # A quick call runs again, with the caches as it leaves them and not as a rival did.
            for _ in range(3):
                start = clock()
                call()
                taken = clock() - start
                best[name] = min(best[name], taken)
                if taken > 0.2:
                    break
        rounds += 1
    return best


def table(title, header, rows):
    print(f"\n### {title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def ms(seconds):
    return f"{float(f'{1e3 * seconds:.3g}'):g}"
