package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.framework.optimizers.AdaGrad;
import org.tensorflow.framework.optimizers.GradientDescent;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;

/** Weights are frozen or thawed between a save and a resume. No weight's gradient has another. */
class ThawingTest {
  private static final Strategy PLAIN = Strategy.periodic(4);
  private static final Strategy OUTER = PLAIN.withOuterMomentum(0.7f, 0.9f, true);

  @TempDir Path directory;

  enum Update {
    MOMENTUM,
    ADA_GRAD,
    WITHOUT_SLOTS
  }

  private final class Model {
    final Jobs.Bench bench;
    final Operand<?> a;
    final Operand<?> b;
    final Operand<?> c;
    final Op train;
    final Checkpoints checkpoints;

    Model(Jobs.Bench bench, Update update, Strategy strategy, String frozen) {
      this.bench = bench;
      Ops tf = bench.tf;
      a = bench.resource("a", tf.withInitScope().array(-3f, 4f));
      b = bench.variable("b", 7, -5);
      c = bench.variable("c", 0, 9);
      LocalOptimizer optimizer =
          update == Update.MOMENTUM
              ? bench.optimizer(strategy).freezeMatching(frozen).build()
              : LocalWrapper.builder(
                      update == Update.ADA_GRAD
                          ? new AdaGrad(bench.graph, 0.5f, 0.25f)
                          : new GradientDescent(bench.graph, 0.1f))
                  .worker(bench.worker)
                  .strategy(strategy)
                  .freezeMatching(frozen)
                  .build();
      train = optimizer.minimize(bench.pull(tf.readVariableOp(a, TFloat32.class), b, c));
      checkpoints = new Checkpoints(optimizer, directory);
    }

    void trainAndSave(int steps) throws IOException {
      bench.steps(train, steps);
      checkpoints.save(bench.session());
      bench.session().save(directory.resolve("session-" + bench.rank).toString());
    }

    void restore(boolean bySession) throws IOException {
      if (bySession) {
        bench.session().restore(directory.resolve("session-" + bench.rank).toString());
      } else {
        assertThat(checkpoints.restore(bench.session())).isPresent();
      }
    }
  }

  /** The save comes just after a round, where anchors that are set anew are the same as before. */
  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void freezingOneInPlaceOfAnotherGivesNoWeightTheOthersState(boolean bySession) {
    List<List<Float>> straight = saveAndGoOn(Update.MOMENTUM, OUTER, "a", 8, 8);
    List<List<Float>> fresh =
        Jobs.run(
            2,
            bench -> {
              Model model = new Model(bench, Update.MOMENTUM, OUTER, "b");
              bench.steps(model.train, 8);
              return bench.list(model.a);
            });
    Jobs.run(
        2,
        bench -> {
          Model model = new Model(bench, Update.MOMENTUM, OUTER, "b");
          model.restore(bySession);
          bench.steps(model.train, 8);
          assertThat(bench.list(model.a)).isEqualTo(fresh.get(bench.rank));
          return assertThat(bench.list(model.c)).isEqualTo(straight.get(bench.rank));
        });
  }

  @ParameterizedTest
  @EnumSource(names = {"MOMENTUM", "WITHOUT_SLOTS"})
  void aWeightThatIsFrozenBetweenRoundsTakesTheMeanAndTheRoundGoesOn(Update update) {
    Strategy overlapped = OUTER.withMomentumRule(Strategy.MomentumRule.KEEP).withOverlap(3);
    List<List<Float>> straight = saveAndGoOn(update, overlapped, "a", 10, 7);
    double[] saved = {savedBy(0).get("b").get(0), savedBy(1).get("b").get(0)};
    assertThat(saved).doesNotHaveDuplicates();
    Jobs.run(
        2,
        bench -> {
          Model model = new Model(bench, update, overlapped, "a|b");
          model.restore(false);
          bench.steps(model.train, 7);
          assertThat(bench.read(model.b)[0]).isEqualTo((float) ((saved[0] + saved[1]) / 2));
          return assertThat(bench.list(model.c)).isEqualTo(straight.get(bench.rank));
        });
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2, 3})
  void aThawedWeightsSlotStartsAtItsInitialValueAndAWarningSaysSo(int workers) {
    saveAndGoOn(Update.ADA_GRAD, OUTER, "a|b", 10, 0);
    double velocity = savedBy(0).get("flotilla/outer_momentum_of/c").get(0);
    Jobs.Part<List<Float>> resume =
        bench -> {
          Model model = new Model(bench, Update.ADA_GRAD, OUTER, "b");
          // The session has trained, so the slot does not hold its initial value any more.
          bench.steps(model.train, 1);
          model.restore(false);
          Map<String, List<Double>> restored = Stored.in(bench);
          assertThat(restored.get("a-copy-accumulator")).containsExactly(0.25, 0.25);
          assertThat(restored.get("c-accumulator").get(0)).isGreaterThan(1);
          assertThat(restored.get("flotilla/outer_momentum_of/c").get(0))
              .isNotZero()
              .isCloseTo(velocity, within(1e-6));
          bench.steps(model.train, 2);
          return bench.list(model.a, model.b, model.c);
        };
    assertThat(Together.logged(() -> assertThat(Set.copyOf(Jobs.run(workers, resume))).hasSize(1)))
        .contains("start at their initial values: [a-copy-accumulator]")
        .contains(
            "start afresh: [flotilla/anchored, flotilla/anchor_of/a,"
                + " flotilla/outer_momentum_of/a]");
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aMissingWeightIsAnErrorAndChangesNoSlot(boolean bySession) {
    saveAndGoOn(Update.MOMENTUM, PLAIN, "a", 4, 0);
    Jobs.alone(bench -> {
      Operand<?> added = bench.variable("added", 1);
      Model model = new Model(bench, Update.MOMENTUM, PLAIN, "added");
      assertThatThrownBy(() -> model.restore(bySession))
          .isInstanceOf(TensorFlowException.class)
          .hasMessageContaining(added.op().name());
      return assertThat(Stored.in(bench).get("c-momentum")).containsOnly(0.0);
    });
  }

  static final class Program {
    public static void main(String[] arguments) {
      ThawingTest test = new ThawingTest();
      test.directory = Path.of(arguments[0]);
      Jobs.alone(bench -> {
        test.new Model(bench, Update.MOMENTUM, PLAIN, "b").restore(true);
        return 0;
      });
    }

    private Program() {}
  }

  /**
   * Only the graph runs in Session.restore, so TensorFlow prints these and Java cannot see them.
   */
  @Test
  @Tag("slow")
  void sessionRestorePrintsItsWarnings() throws Exception {
    saveAndGoOn(Update.MOMENTUM, PLAIN, "a", 4, 0);
    assertThat(Child.run(Child.java(Program.class, directory.toString()).toArray(String[]::new)))
        .containsPattern("Flotilla WARN: .* lacks some slots.*\\[a-momentum]")
        .containsPattern("Flotilla WARN: .* frozen now.*\\[b]");
  }

  /** Returns c, as it is some steps after the save. */
  @CanIgnoreReturnValue
  private List<List<Float>> saveAndGoOn(
      Update update, Strategy strategy, String frozen, int before, int after) {
    return Jobs.run(
        2,
        bench -> {
          Model model = new Model(bench, update, strategy, frozen);
          model.trainAndSave(before);
          bench.steps(model.train, after);
          return bench.list(model.c);
        });
  }

  private Map<String, List<Double>> savedBy(int rank) {
    return Stored.in(directory.resolve("session-" + rank));
  }
}
