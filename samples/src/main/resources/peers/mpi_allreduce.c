/* Open MPI's side of `flotilla bench compare`. Arguments: FLOATS ITERATIONS, any number of times. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

static int ascending(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv) {
  int rank, size;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  for (int argument = 1; argument + 1 < argc; argument += 2) {
    int floats = atoi(argv[argument]), iterations = atoi(argv[argument + 1]);
    float *values = malloc(sizeof(float) * floats);
    double *ms = malloc(sizeof(double) * iterations);
    if (!values || !ms) MPI_Abort(MPI_COMM_WORLD, 1);
    for (int i = 0; i < floats; i++) values[i] = rank;
    for (int turn = -1 - iterations / 4; turn < iterations; turn++) {
      values[floats - 1] = rank;
      MPI_Barrier(MPI_COMM_WORLD);
      double start = MPI_Wtime();
      MPI_Allreduce(MPI_IN_PLACE, values, floats, MPI_FLOAT, MPI_SUM, MPI_COMM_WORLD);
      for (int i = 0; i < floats; i++) values[i] /= size;
      if (turn >= 0) ms[turn] = 1e3 * (MPI_Wtime() - start);
      if (values[floats - 1] != (size - 1) / 2.0f) MPI_Abort(MPI_COMM_WORLD, 2);
    }
    qsort(ms, iterations, sizeof(double), ascending);
    if (rank == 0) {
      printf("{\"floats\":%d,\"median_ms\":%f,\"p99_ms\":%f}\n", floats, ms[iterations / 2],
             ms[(int)(iterations * 0.99)]);
    }
    free(values);
    free(ms);
  }
  return MPI_Finalize();
}
