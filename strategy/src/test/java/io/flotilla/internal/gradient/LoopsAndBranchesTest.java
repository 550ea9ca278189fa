package io.flotilla.internal.gradient;

import static io.flotilla.internal.gradient.Program.doubles;
import static io.flotilla.internal.gradient.Program.ints;
import static io.flotilla.internal.gradient.Program.list;
import static io.flotilla.internal.gradient.Program.read;
import static io.flotilla.internal.gradient.Program.total;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBfloat16;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TFloat16;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.family.TNumber;

/** Gradients through While, If, Case and lists, held to finite differences or to a closed form. */
class LoopsAndBranchesTest {
  private final Program program = new Program();
  private final Ops tf = program.tf;
  private final Operand<TInt32> number = tf.placeholder(TInt32.class);

  @AfterEach
  void close() {
    program.close();
  }

  @Test
  void aMaskedRecurrentLayerInACallWithAnyNumberOfTurns() {
    Program.Code cell =
        (in, s) -> {
          Operand<TFloat64> x =
              doubles(list(in, "GetItem", s.get(4), s.get(0), in.array(2, 3)).output(0));
          Operand<TFloat64> next =
              in.math.tanh(in.math.add(x, in.linalg.matMul(s.get(2), read(in, s.get(5)))));
          Operand<TBool> mask =
              in.math.greater(in.constant(new int[][] {{2}, {9}}), ints(s.get(0)));
          Operand<TFloat64> kept = in.select(mask, next, s.get(2));
          return List.of(
              kept, list(in, "SetItem", s.get(3), s.get(0), kept).output(0), s.get(4), s.get(5));
        };
    Operand<?> loss =
        program
            .call(
                tf,
                (in, p) -> {
                  Output<?> inputs =
                      list(in, "FromTensor", read(in, p.get(1)), in.array(2, 3)).output(0);
                  Output<?> outputs = list(in, "Reserve", in.array(2, 3), in.constant(4)).output(0);
                  List<Operand<TFloat64>> last =
                      program.loop(
                          in,
                          "While",
                          p.get(0),
                          cell,
                          read(in, p.get(2)),
                          outputs,
                          inputs,
                          p.get(3));
                  Operand<TFloat64> all =
                      doubles(list(in, "Stack", last.get(3), in.array(2, 3)).output(0));
                  return List.of(in.math.add(total(in, in.math.sin(all)), total(in, last.get(2))));
                },
                number,
                program.variable("inputs", 4, 2, 3),
                program.variable("first", 2, 3),
                program.variable("kernel", 3, 3))
            .get(0);
    assertThat(checked(loss, 4, 1, 0)).containsExactly("inputs", "first", "kernel");
  }

  @Test
  void aBranchInALoopInALoopTwice() {
    Program.Code inner =
        (in, s) ->
            List.of(
                program
                    .branch(
                        in,
                        "If",
                        in.math.less(ints(s.get(0)), in.constant(1)),
                        List.of(
                            (b, p) -> List.of(b.math.sin(b.math.mul(p.get(0), read(b, p.get(1))))),
                            (b, p) -> List.of(b.math.cos(p.get(0)))),
                        s.get(2),
                        s.get(3))
                    .get(0),
                s.get(3));
    Program.Code outer =
        (in, s) -> {
          List<Operand<TFloat64>> last =
              program.loop(in, "While", s.get(0), inner, s.get(2), s.get(3));
          return List.of(in.math.mul(last.get(2), read(in, last.get(3))), last.get(3));
        };
    Operand<?> loss =
        total(
            tf,
            program
                .loop(
                    tf,
                    "While",
                    number,
                    outer,
                    read(tf, program.variable("x", 3)),
                    program.variable("w", 3))
                .get(2));
    Map<String, Operand<?>> first = program.gradients(loss);
    assertThat(checked(loss, 3)).containsExactly("x", "w");
    program.checkSlopes(loss, first);
  }

  @Test
  void tensorsThatChangePlacesOrAreOverwrittenOrGrow() {
    Operand<TFloat64> w = read(tf, program.variable("w", 2));
    Operand<TFloat64> constant = program.random(tf, 2);
    List<Operand<TFloat64>> last =
        program.loop(
            tf,
            "StatelessWhile",
            number,
            (in, s) ->
                List.of(
                    s.get(3),
                    in.math.mul(s.get(2), s.get(5)),
                    in.math.exp(s.get(3)),
                    s.get(5),
                    in.concat(List.of(in.math.sin(s.get(6)), s.get(2)), in.constant(0))),
            constant,
            constant,
            w,
            w,
            w);
    Operand<?> loss = tf.math.addN(Stream.of(4, 5, 6).map(i -> total(tf, last.get(i))).toList());
    assertThat(checked(loss, 5, 0)).containsExactly("w");
  }

  @Test
  void eachCaseOfWhichOneHasALoopAndOneNoGradient() {
    Operand<?> loss =
        total(
            tf,
            program
                .branch(
                    tf,
                    "Case",
                    number,
                    List.of(
                        (in, p) -> List.of(in.math.mul(read(in, p.get(0)), p.get(1))),
                        (in, p) ->
                            List.of(
                                program
                                    .loop(
                                        in,
                                        "While",
                                        in.constant(2),
                                        (b, s) -> List.of(b.math.sin(s.get(2))),
                                        p.get(1))
                                    .get(2)),
                        (in, p) -> List.of(in.constant(new double[] {1, 2}))),
                    program.variable("a", 2),
                    read(tf, program.variable("b", 2)))
                .get(0));
    assertThat(checked(loss, 0, 1, 2)).containsExactly("a", "b");
  }

  @Test
  void theOtherOpsOnLists() {
    Operand<TFloat64> w = read(tf, program.variable("w", 3, 2));
    Operand<TInt32> row = tf.array(2);
    Output<?> scattered =
        list(tf, "ScatterV2", w, tf.array(2, 0, 1), row, tf.constant(3)).output(0);
    Output<?> overwritten =
        list(tf, "ScatterIntoExistingList", scattered, tf.math.sin(w), tf.array(1, 3, 4)).output(0);
    GraphOperation popped = list(tf, "PopBack", overwritten, row);
    Output<?> pushed =
        list(tf, "PushBack", popped.output(0), tf.math.exp(doubles(popped.output(1)))).output(0);
    Output<?> longer = list(tf, "Resize", pushed, tf.constant(6)).output(0);
    Output<?> gathered = list(tf, "Gather", longer, tf.array(4, 0, 0, 1, 2, 5), row).output(0);
    Output<?> split = list(tf, "Split", gathered, tf.array(-1, 2), tf.array(2L, 4L)).output(0);
    Output<?> joined = list(tf, "ConcatV2", split, tf.array(-1, 2), tf.array(2L, 4L)).output(0);
    assertThat(checked(total(tf, tf.math.mul(doubles(joined), program.random(tf, 6, 2))), 0))
        .containsExactly("w");
  }

  @Test
  void theGradientSeesTheRandomNumbersAndTheStatesOfEachTurn() {
    Output<?> w = program.variable("w");
    Output<?> state = program.variable("state");
    Program.Code turn =
        (in, s) -> {
          Op counted = in.assignAddVariableOp(s.get(4), in.constant(1.0));
          Operand<TFloat64> noise =
              in.random.randomUniform(in.constant(new int[0]), TFloat64.class);
          Operand<TFloat64> factor =
              in.math.add(noise, read(in.withControlDependencies(counted), s.get(4)));
          return List.of(
              in.math.mul(in.math.mul(s.get(2), factor), read(in, s.get(3))), s.get(3), s.get(4));
        };
    Operand<?> loss =
        program.loop(tf, "While", tf.constant(3), turn, tf.constant(1.0), w, state).get(2);
    Operand<?> gradient = program.gradient(loss);
    double before = program.number(read(tf, state));
    for (int step = 0; step < 5; step++) {
      List<double[]> values = program.fetch(gradient, loss, read(tf, w));
      assertThat(values.get(0)[0]).isCloseTo(3 * values.get(1)[0] / values.get(2)[0], within(1e-9));
    }
    assertThat(program.number(read(tf, state)) - before).isCloseTo(15, within(1e-9));
  }

  @Test
  void otherFloatTypes() {
    Operand<TFloat64> w = read(tf, program.variable("w"));
    for (Class<? extends TNumber> type : List.of(TFloat32.class, TFloat16.class, TBfloat16.class)) {
      Operand<?> x = tf.dtypes.cast(w, type);
      Operand<?> cube =
          program
              .loop(
                  tf,
                  "While",
                  tf.constant(2),
                  (in, s) -> List.of(in.math.mul(s.get(2), s.get(3)), s.get(3)),
                  x,
                  x)
              .get(2);
      List<double[]> values = program.fetch(program.gradient(cube), w);
      assertThat(values.get(0)[0]).isCloseTo(3 * Math.pow(values.get(1)[0], 2), within(0.02));
    }
  }

  @Test
  void aBodyThatChangesARankIsRefused() {
    Operand<?> loss =
        program
            .loop(
                tf,
                "While",
                number,
                (in, s) -> List.of(in.expandDims(s.get(2), in.constant(0))),
                read(tf, program.variable("w", 2)))
            .get(2);
    assertThatThrownBy(() -> program.gradients(loss))
        .isInstanceOf(IllegalArgumentException.class)
        .hasMessageContainingAll("'While'", "outputShapes");
  }

  @Test
  void theLoopsAndBranchesOfTensorFlow1AreRefused() {
    Operand<TFloat64> w = read(tf, program.variable("w"));
    Operand<?> branch = tf.withName("choice").switchCond(w, tf.constant(true)).outputTrue();
    assertThatThrownBy(() -> program.gradients(branch)).hasMessageContaining("Switch 'choice'");
    Output<?> loop =
        program
            .graph
            .whileLoop(
                new Output<?>[] {w.asOutput()},
                (graph, in, out) ->
                    out[0] =
                        Ops.create(graph)
                            .math
                            .less(doubles(in[0]), Ops.create(graph).constant(9.0))
                            .asOutput(),
                (graph, in, out) -> out[0] = Ops.create(graph).math.exp(doubles(in[0])).asOutput(),
                "old")[0];
    assertThatThrownBy(() -> program.gradients(loop))
        .hasMessageContainingAll("Enter 'old", "TensorFlow 1");
  }

  /** Checks the gradients with each of some numbers fed, and returns their variables' names. */
  private Set<String> checked(Operand<?> loss, int... numbers) {
    Map<String, Operand<?>> gradients = program.gradients(loss);
    for (int value : numbers) {
      program.feed(number, TInt32.scalarOf(value));
      program.checkSlopes(loss, gradients);
    }
    return gradients.keySet();
  }
}
