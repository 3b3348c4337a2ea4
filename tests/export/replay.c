/* Usage: replay FILE PASSES. Runs the paper's game under both laws at once, step by step, on the
 * doubles (x1, x2, u1, u2) in FILE. After each pass, prints each law's and player's joined weights.
 * This is C and C++. */
#include <stdio.h>
#include <stdlib.h>

#include "paper.h"

int main(int argc, char **argv)
{
    paper_learner learners[2];
    paper_options options;
    FILE *file = argc == 3 ? fopen(argv[1], "rb") : NULL;
    paper_learner_defaults(&options);
    options.law = PAPER_LAW_PAPER;
    if (!file || paper_learner_init(&learners[0], NULL) || paper_learner_init(&learners[1], &options))
        return 1;
    for (int pass = atoi(argv[2]); pass; pass--) {
        double row[4];
        for (rewind(file); fread(row, sizeof row, 1, file);) {
            paper_real sample[4];
            for (int i = 0; i < 4; i++) sample[i] = (paper_real)row[i];
            for (int law = 0; law < 2; law++)
                (void)paper_learner_step(&learners[law], sample, sample + 2, (paper_real)1e-3);
        }
        for (int at = 0; at < 4; at++) {
            paper_real weights[8];
            if (paper_learner_weights(&learners[at / 2], at % 2, weights, weights + 2)) return 1;
            if (paper_learner_value_weights(&learners[at / 2], at % 2, weights + 5)) return 1;
            for (int j = 0; j < 8; j++) printf("%.17g ", (double)weights[j]);
        }
    }
    return fclose(file);
}
