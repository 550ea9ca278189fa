package io.flotilla.internal.gradient;

import static io.flotilla.internal.gradient.Program.doubles;
import static io.flotilla.internal.gradient.Program.read;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat64;

/** The loss that is fetched is the loss that was differentiated, and its effects happen once. */
class OneForwardPassTest {
  private final Program program = new Program();
  private final Ops tf = program.tf;
  private final Output<?> w = program.variable("w");
  private final Output<?> state = program.variable("state");

  @AfterEach
  void close() {
    program.close();
  }

  @ParameterizedTest
  @ValueSource(strings = {"call", "If"})
  void theOwnOutputOfARandomOpIsTheOneThatWasDifferentiated(String kind) {
    Operand<?> output =
        kind.equals("If")
            ? program
                .branch(
                    tf,
                    "If",
                    tf.constant(true),
                    List.of(OneForwardPassTest::noisy, (in, p) -> List.of(in.constant(0.0))),
                    w,
                    state)
                .get(0)
            : program.call(tf, OneForwardPassTest::noisy, w, state).get(0);
    checkProportional(output, program.gradient(output));
  }

  @Test
  void aSecondLossSharesTheForwardPassOfTheFirst() {
    Operand<?> output = program.call(tf, OneForwardPassTest::noisy, w, state).get(0);
    Operand<?> first = program.gradient(tf.identity(output));
    checkProportional(output, first);
    Operand<?> loss = tf.identity(output);
    Operand<?> second = program.gradient(loss);
    checkProportional(loss, second);
    List<double[]> both = program.fetch(first, second);
    assertThat(both.get(0)).isEqualTo(both.get(1));
  }

  @Test
  void aStateIsReadBeforeItIsWrittenInANestedCall() {
    Operand<?> loss =
        program
            .call(
                tf,
                (in, p) -> {
                  Operand<TFloat64> old = read(in, p.get(1));
                  Operand<?> written =
                      program
                          .call(
                              in.withControlDependencies(old),
                              OneForwardPassTest::counting,
                              p.get(0),
                              p.get(1))
                          .get(0);
                  return List.of(
                      in.withControlDependencies(written).math.mul(read(in, p.get(0)), old));
                },
                w,
                state)
            .get(0);
    Operand<?> gradient = program.gradient(loss);
    double before = program.number(read(tf, state));
    assertThat(program.number(gradient)).isEqualTo(before);
    checkProportional(loss, gradient);
  }

  @Test
  void aCallWhoseResultsIgnoreItsEffectsIsRightInASessionThatHasRun() {
    Operand<?> loss = program.call(tf, OneForwardPassTest::counting, w, state).get(0);
    program.fetch(loss);
    checkProportional(loss, program.gradient(loss));
  }

  @Test
  void aSessionThatWouldDrawTwiceRefusesTheStep() {
    Operand<?> loss = tf.identity(program.call(tf, OneForwardPassTest::noisy, w, state).get(0));
    program.fetch(loss);
    Operand<?> gradient = program.gradient(loss);
    assertThatThrownBy(() -> program.fetch(gradient))
        .hasMessageContainingAll("StatefulPartitionedCall", "Call minimize before");
  }

  @Test
  void whatIsFedForACallsOutputOrAfterItReachesTheGradient() {
    List<Operand<TFloat64>> outputs =
        program.call(tf, (in, p) -> List.of(read(in, p.get(0)), in.constant(2.0)), w);
    Operand<TFloat64> later =
        tf.placeholderWithDefault(tf.stopGradient(outputs.get(0)), Shape.scalar());
    Operand<?> gradient =
        program.gradient(tf.math.mul(tf.math.mul(outputs.get(0), outputs.get(1)), later));
    program.feed(outputs.get(1), TFloat64.scalarOf(3));
    program.feed(later, TFloat64.scalarOf(5));
    assertThat(program.number(gradient)).isEqualTo(15);
  }

  /** Returns w, and counts its runs. */
  private static List<Operand<?>> counting(Ops in, List<Operand<TFloat64>> p) {
    Op counted = in.assignAddVariableOp(p.get(1), in.constant(1.0));
    return List.of(in.withControlDependencies(counted).identity(read(in, p.get(0))));
  }

  private static List<Operand<?>> noisy(Ops in, List<Operand<TFloat64>> p) {
    Operand<TFloat64> noise = in.random.randomUniform(in.constant(new int[0]), TFloat64.class);
    return List.of(in.math.mul(doubles(counting(in, p).get(0)), noise));
  }

  /** Checks ten runs of a loss that is w times something, and that counts its runs. */
  private void checkProportional(Operand<?> loss, Operand<?> gradient) {
    double weight = program.number(read(tf, w));
    double before = program.number(read(tf, state));
    for (int step = 0; step < 10; step++) {
      List<double[]> values = program.fetch(gradient, loss);
      assertThat(values.get(0)[0] * weight).isCloseTo(values.get(1)[0], within(1e-12));
    }
    assertThat(program.number(read(tf, state)) - before).isCloseTo(10, within(1e-9));
  }
}
