package io.flotilla.internal.update;

import io.flotilla.internal.gradient.RowGradient;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.List;
import java.util.OptionalInt;
import java.util.stream.IntStream;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;

/**
 * Finds the rows of a table's gradient that a program has scaled or clipped. The program has done
 * that to the dense gradient, and this does the same to the rows alone.
 */
final class ScaledRows {
  private ScaledRows() {}

  static RowGradient of(Ops tf, Var table, Operand<?> dense) {
    GraphOperation op = Ancestors.producer(dense);
    OptionalInt carrier = inputWithRows(op);
    if (carrier.isEmpty()) {
      return RowGradient.of(tf, table, dense);
    }
    RowGradient before = of(tf, table, op.input(carrier.getAsInt()));
    Ops here = table.beside(tf).withControlDependencies(controlInputsOf(op));
    List<Operand<?>> inputs = new ArrayList<>();
    for (int i = 0; i < op.numInputs(); i++) {
      // A factor of unknown shape that turns out to be more than one number fails the step here.
      inputs.add(
          i == carrier.getAsInt()
              ? before.values()
              : here.reshape(op.input(i), here.constant(new int[0])));
    }
    GraphOperation same = new OpFactory(here).add(op.type(), OpFactory.attributesOf(op), inputs);
    return new RowGradient(before.rows(), same.output(0));
  }

  /** Returns which input has the rows, if an op treats each of them alike. */
  private static OptionalInt inputWithRows(GraphOperation op) {
    int candidates =
        switch (op.type()) {
          case "Mul" -> 2;
          case "Div", "RealDiv", "DivNoNan", "ClipByValue", "Neg", "Identity", "CheckNumerics" -> 1;
          default -> 0;
        };
    return IntStream.range(0, candidates)
        .filter(i -> hasRows(op.input(i)))
        .filter(i ->
            IntStream.range(0, op.numInputs()).allMatch(j -> j == i || mayBeNumber(op.input(j))))
        .findFirst();
  }

  private static boolean hasRows(Operand<?> tensor) {
    GraphOperation op = Ancestors.producer(tensor);
    return op.type().equals("AddN")
        ? op.inputs().stream().allMatch(ScaledRows::hasRows)
        : op.type().equals("UnsortedSegmentSum") || inputWithRows(op).isPresent();
  }

  private static boolean mayBeNumber(Operand<?> tensor) {
    return tensor.shape().isUnknown() || tensor.shape().size() == 1;
  }

  private static List<Op> controlInputsOf(GraphOperation op) {
    return op.controlInputs().stream().<Op>map(input -> () -> input).toList();
  }
}
