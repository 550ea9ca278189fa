package io.flotilla.internal.graph;

import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.tensorflow.GraphOperation;

/** Finds the ops that change a variable. */
public final class Writers {
  private static final Pattern WRITES =
      Pattern.compile(
          "Assign.*|(Resource)?(Scatter|Apply|SparseApply|StridedSliceAssign).*|Stateful.*Call|If|While");

  private Writers() {}

  /** Returns the ops that update a variable, other than to initialise or to restore it. */
  public static List<GraphOperation> updating(Var variable) {
    return writers(variable)
        .filter(op -> !initialises(op) && !restores(op) && !VariableRegistry.isOwn(op.name()))
        .toList();
  }

  /** Returns whether anything at all gives a variable a value. */
  public static boolean any(Var variable) {
    return writers(variable).findAny().isPresent();
  }

  /** Returns whether a variable has an initializer, or is restored from a model's files. */
  static boolean hasInitialValue(Var variable) {
    return writers(variable).anyMatch(op -> initialises(op) || restores(op));
  }

  private static Stream<GraphOperation> writers(Var variable) {
    // A plain variable is changed only as an op's first input, or as a slot of an Apply op.
    return variable.op().consumers().stream()
        .filter(op -> WRITES.matcher(op.type()).matches())
        .filter(
            op ->
                variable.isResource()
                    || op.type().contains("Apply")
                    || op.input(0).op().equals(variable.op()));
  }

  private static boolean initialises(GraphOperation op) {
    return op.env().isInitializer(op)
        || op.controlConsumers().stream()
            .anyMatch(group -> group.name().matches("(.*/)?[Ii]nit(_\\d+)?"));
  }

  private static boolean restores(GraphOperation op) {
    if (op.type().endsWith("Call")) {
      return op.inputs().stream().anyMatch(input -> input.op().name().equals("saver_filename"));
    }
    GraphOperation source = (GraphOperation) op.input(op.numInputs() - 1).op();
    source = source.type().equals("Identity") ? (GraphOperation) source.input(0).op() : source;
    return source.type().startsWith("Restore");
  }
}
