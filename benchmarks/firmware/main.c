/* Run the paper's learner on a bare Cortex-M4F, and report its weights, its stack and its time. */
#include <stddef.h>
#include <stdint.h>

#include "paper.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define TICK_CONTROL REGISTER(0xE000E010)
#define TICK_RELOAD REGISTER(0xE000E014)
#define TICK_VALUE REGISTER(0xE000E018)
#define TICK_MASK 0xFFFFFFu
#define PAINT 0xA5A5A5A5u

enum { WRITE_TEXT = 0x04, EXIT = 0x18, FINISHED = 0x20026, CRASHED = 0x20023 }; /* semihosting */
enum { PAINTED_WORDS = 4096, CALIBRATION_LOOPS = 100000 };

extern uint32_t stack_top;
extern const struct {
    uint32_t law, count;
    float dt, samples[][PAPER_NUM_STATES + PAPER_NUM_CONTROLS];
} recording;

static paper_learner learner;

static void host(uint32_t operation, uintptr_t argument)
{
    __asm__ volatile("mov r0, %0; mov r1, %1; bkpt 0xAB"
                     : : "r"(operation), "r"(argument) : "r0", "r1", "memory");
}

/* A line with the name and the value in hexadecimal, so that printf takes no flash. */
static void report(const char *name, uint32_t value)
{
    char digits[] = " 00000000\n";
    for (int at = 8; at; at--, value >>= 4) digits[at] = "0123456789abcdef"[value & 15];
    host(WRITE_TEXT, (uintptr_t)name);
    host(WRITE_TEXT, (uintptr_t)digits);
}

static uint32_t ticks_since(uint32_t start) { return (start - TICK_VALUE) & TICK_MASK; }

static __attribute__((noinline)) void run(void)
{
    volatile uint32_t *stack;
    uint32_t loops = CALIBRATION_LOOPS, refused = 0, longest = 0;
    uint64_t total = 0;

    const uint32_t before = TICK_VALUE;
    __asm__ volatile("1: subs %0, #1; bne 1b" : "+r"(loops) : : "cc");
    report("calibration_ticks", ticks_since(before));
    report("calibration_instructions", 2 * CALIBRATION_LOOPS);

    __asm__ volatile("mov %0, sp" : "=r"(stack));
    for (int at = 1; at <= PAINTED_WORDS; at++) stack[-at] = PAINT;
    paper_learner_defaults(&learner.options);
    learner.options.law = recording.law;
    refused += paper_learner_init(&learner, &learner.options) != PAPER_STATUS_OK;
    for (uint32_t k = 0; k < recording.count; k++) {
        const float *x = recording.samples[k];
        const uint32_t start = TICK_VALUE;
        const paper_status status = paper_learner_step(&learner, x, x + PAPER_NUM_STATES, recording.dt);
        const uint32_t ticks = ticks_since(start);
        refused += status != PAPER_STATUS_OK;
        total += ticks;
        if (ticks > longest) longest = ticks;
    }
    int depth = PAINTED_WORDS;
    while (stack[-depth] == PAINT) depth--;

    report("stack", 4 * (uint32_t)depth);
    report("refused", refused);
    report("total_kiloticks", (uint32_t)(total >> 10));
    report("longest_ticks", longest);
    for (int player = 0; player < PAPER_NUM_PLAYERS; player++) {
        union {
            float values[PAPER_MAX_WEIGHTS];
            uint32_t bits[PAPER_MAX_WEIGHTS];
        } weights;
        float *state_weights = weights.values + PAPER_NUM_CONTROLS;
        paper_progress progress;
        paper_learner_weights(&learner, player, weights.values, state_weights);
        paper_learner_value_weights(&learner, player, state_weights + PAPER_MAX_STATE_WEIGHTS);
        paper_learner_progress(&learner, player, &progress);
        report("converged", (uint32_t)progress.converged);
        for (int j = 0; j < PAPER_MAX_WEIGHTS; j++) report("weight", weights.bits[j]);
    }
}

void reset(void)
{
    COPROCESSOR_ACCESS |= 0xFu << 20; /* The floating-point unit is off until now. */
    __asm__ volatile("dsb; isb" : : : "memory");
    TICK_RELOAD = TICK_MASK;
    TICK_CONTROL = 5; /* Count the processor's clock, without interrupts. */
    run();
    host(EXIT, FINISHED);
}

static void fault(void) { host(EXIT, CRASHED); }

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {&stack_top, {reset, fault, fault}};
