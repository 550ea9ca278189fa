package io.flotilla;

import static io.flotilla.Embedding.ROWS;
import static io.flotilla.Embedding.WIDTH;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;

class SparseTablesTest {
  private static final int STEPS = 27;
  private static final Strategy PLAIN = Strategy.periodic(4);

  static Stream<Arguments> combinations() {
    return Stream.of(
        Arguments.of(new PlainCalculation("a", 4, 0, 1, 0, false), false),
        Arguments.of(new PlainCalculation("a", 4, 0, 1, 0, true), true),
        Arguments.of(new PlainCalculation("aaa", 4, 0, 1, 0, false), false),
        Arguments.of(new PlainCalculation("aaaaa", 4, 0, 1, 0, true), true),
        Arguments.of(new PlainCalculation("aaa", 8, 0, 2, 3, false), true),
        Arguments.of(new PlainCalculation("aba", 6, 3, 1, 2, true), false));
  }

  @ParameterizedTest
  @MethodSource("combinations")
  void followsAPlainCalculation(PlainCalculation plain, boolean resource) {
    List<float[]> results =
        Jobs.onHosts(
            plain.hosts(),
            bench -> {
              Embedding model = new Embedding(bench, resource);
              return model.train(
                  sparse(bench, model, plain.strategy()).minimize(model.loss), 1, STEPS);
            });
    for (int j = 0; j < ROWS * WIDTH; j++) {
      double[] expected = plain.run(weightOfTable(plain, j), STEPS);
      for (int rank = 0; rank < expected.length; rank++) {
        assertThat((double) results.get(rank)[j]).isCloseTo(expected[rank], within(2e-5));
      }
    }
  }

  /** Two workers each send the whole state once, and tell each other their rows. */
  @Test
  void aRoundSendsOnlyTheTouchedRowsAndLeavesTheSameBits() {
    long rows = touched(2, 5, 8).distinct().count();
    List<List<Float>> models =
        Jobs.run(
            2,
            bench -> {
              Embedding model = new Embedding(bench, false);
              Op train = sparse(bench, model, PLAIN).minimize(model.loss);
              model.train(train, 1, 4);
              long before = bench.worker.snapshot().bytesSent();
              model.train(train, 5, 8);
              long bytes = bench.worker.snapshot().bytesSent() - before;
              assertThat(bytes - 2 * rows * WIDTH * Float.BYTES)
                  .isBetween(1L, (rows + 1) * Long.BYTES);
              assertThat(bench.worker.snapshot().lastRound().orElseThrow().bytesSent())
                  .isEqualTo(bytes);
              return bench.list(model.table);
            });
    assertThat(models).containsOnly(models.get(0));
  }

  @Test
  void aCheckpointOfDenseTrainingHasItsUnequalRowsAveraged(@TempDir Path directory) {
    for (boolean sparse : List.of(false, true)) {
      List<float[]> models =
          Jobs.run(
              2,
              bench -> {
                Embedding model = new Embedding(bench, false);
                LocalMomentum optimizer =
                    sparse ? sparse(bench, model, PLAIN) : bench.optimizer(PLAIN).build();
                Op train = optimizer.minimize(model.loss);
                Checkpoints checkpoints = new Checkpoints(optimizer, directory);
                long done = checkpoints.restore(bench.session()).orElse(0);
                float[] table = model.train(train, done + 1, sparse ? 8 : 7);
                checkpoints.save(bench.session());
                return table;
              });
      assertThat(Arrays.equals(models.get(0), models.get(1))).isEqualTo(sparse);
    }
  }

  @Test
  void nesterovWeightDecayAndBagsOfRowsAreAsDenseWhereEveryRowIsLookedUp() {
    List<List<Float>> results =
        Stream.of(false, true)
            .map(sparse ->
                Jobs.alone(bench -> {
                  Ops tf = bench.tf;
                  Operand<TFloat32> table = bench.variable("table", 1, 2, 3);
                  Operand<TFloat32> bags =
                      tf.sparse.sparseSegmentMean(table, tf.array(0, 1, 1), tf.array(0, 0, 1));
                  Operand<TFloat32> grid =
                      tf.gather(table, tf.constant(new long[][] {{2, 0}}), tf.constant(0L));
                  LocalMomentum.Builder builder =
                      bench.optimizer(PLAIN).nesterov(true).weightDecay(0.1f);
                  builder = sparse ? builder.updateSparsely(table) : builder;
                  bench.steps(builder.build().minimize(bench.pull(bags, grid)), 5);
                  return bench.list(table);
                }))
            .toList();
    for (int i = 0; i < 3; i++) {
      assertThat(results.get(1).get(i)).isCloseTo(results.get(0).get(i), within(1e-6f));
    }
  }

  @Test
  void whatCannotWorkIsRefused() {
    Jobs.alone(bench -> {
      Embedding model = new Embedding(bench, false);
      Operand<TFloat32> penalised = bench.tf.math.add(model.loss, bench.pull(model.table));
      assertThatThrownBy(() -> sparse(bench, model, PLAIN).minimize(penalised))
          .hasMessageContaining("'table' cannot be updated sparsely");
      assertThatThrownBy(() -> sparse(bench, model, Strategy.gossip(Topology.ring())))
          .hasMessageContaining("Gossip cannot");
      Operand<?> scalar = bench.tf.variable(bench.tf.withInitScope().constant(1f));
      return assertThatThrownBy(() -> bench.optimizer(PLAIN).updateSparsely(scalar))
          .hasMessageContaining("rows");
    });
  }

  @Test
  void workersThatDisagreeOnWhatIsSparseAreRefused() {
    Jobs.run(
        2,
        bench -> {
          Embedding model = new Embedding(bench, false);
          Op train =
              (bench.rank == 0 ? sparse(bench, model, PLAIN) : bench.optimizer(PLAIN).build())
                  .minimize(model.loss);
          return assertThatThrownBy(() -> model.train(train, 1, 1))
              .hasMessageContaining("sparse updates of [table]");
        });
  }

  private static LocalMomentum sparse(Jobs.Bench bench, Embedding model, Strategy strategy) {
    return bench.optimizer(strategy).updateSparsely(model.table).build();
  }

  private static IntStream touched(int workers, int first, int last) {
    return IntStream.range(0, workers)
        .flatMap(rank ->
            IntStream.rangeClosed(first, last).flatMap(t -> IntStream.of(Embedding.rows(rank, t))));
  }

  private static PlainCalculation.Weight weightOfTable(PlainCalculation plain, int index) {
    int row = index / WIDTH;
    return new PlainCalculation.Weight() {
      @Override
      public double start() {
        return Embedding.start(index);
      }

      @Override
      public double gradient(int rank, int step, double x) {
        long lookups = IntStream.of(Embedding.rows(rank, step)).filter(id -> id == row).count();
        return lookups == 0
            ? Double.NaN
            : lookups * (Math.tanh(x) - Embedding.target(rank, step)) / Math.pow(Math.cosh(x), 2);
      }

      @Override
      public boolean isSent(int step) {
        return touched(plain.hosts().length(), step - plain.stride() + 1, step)
            .anyMatch(id -> id == row);
      }
    };
  }
}
