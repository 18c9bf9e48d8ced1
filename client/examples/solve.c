/* Factors a symmetric indefinite matrix, and prints its inertia and a solution.
 * Set FACTORD_ADDRESS to move the work to a daemon. */
#include <stdio.h>

#include "factord/factord.h"

int main(void) {
  /* The upper triangle of [1 3; 3 1], as triplets that count from 1. */
  const int32_t rows[] = {1, 1, 2};
  const int32_t columns[] = {1, 2, 2};
  const double entries[] = {1, 3, 1};
  const double b[] = {7, 5};
  double x[2];

  const factord_pattern pattern = {.size = sizeof pattern,
                                   .n = 2,
                                   .layout = FACTORD_TRIPLETS,
                                   .base = 1,
                                   .outer = {FACTORD_INT32, rows, 3},
                                   .inner = {FACTORD_INT32, columns, 3}};
  const factord_input values = {FACTORD_DOUBLE, entries, 3};
  const factord_handle_options options = {.size = sizeof options, .mtype = FACTORD_REAL_SYMMETRIC};
  factord_factor_report report = {.size = sizeof report};
  factord_client* client = NULL;
  factord_handle* handle = NULL;

  const int failed = factord_connect(NULL, &client) || factord_open(client, &options, &handle) ||
                     factord_analyze(handle, &pattern, values, NULL, NULL, NULL) ||
                     factord_factor(handle, values, NULL, NULL, &report) ||
                     factord_solve(handle, (factord_input){FACTORD_DOUBLE, b, 2},
                                   (factord_output){FACTORD_DOUBLE, x, 2}, NULL, NULL, NULL);
  if (failed) {
    fprintf(stderr, "%s\n", factord_last_error());
  } else {
    printf("negative eigenvalues: %d\n", (int)report.negative_eigenvalues);
    printf("x = %g %g\n", x[0], x[1]);
  }
  factord_close(handle);
  factord_disconnect(client);
  return failed;
}
