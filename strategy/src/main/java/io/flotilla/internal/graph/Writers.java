package io.flotilla.internal.graph;

import java.util.List;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.tensorflow.GraphOperation;

/** Finds the ops that change a variable. */
public final class Writers {
  private static final Pattern WRITES =
      Pattern.compile("Assign.*|(Resource)?(Scatter|Apply|SparseApply|StridedSliceAssign).*");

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

  /** Returns whether a variable has come with a SavedModel, and not from this program. */
  public static boolean isLoaded(Var variable) {
    return writers(variable).anyMatch(Writers::restores)
        && writers(variable).noneMatch(op -> op.env().isInitializer(op));
  }

  /** Returns how some ops change a variable, be it themselves or in the functions that they run. */
  public static List<Functions.Write> within(Set<GraphOperation> ops, Var variable) {
    return variable.op().consumers().stream()
        .filter(ops::contains)
        .flatMap(op -> writes(op, variable))
        .toList();
  }

  private static Stream<GraphOperation> writers(Var variable) {
    return variable.op().consumers().stream()
        .filter(op -> writes(op, variable).findAny().isPresent());
  }

  private static Stream<Functions.Write> writes(GraphOperation op, Var variable) {
    String type = op.type();
    boolean runsFunctions = variable.isResource() && Functions.runsFunctions(type);
    if (!runsFunctions && !WRITES.matcher(type).matches()) {
      return Stream.empty();
    }
    // A plain variable is changed only as an op's first input, or as a slot of an Apply op.
    return IntStream.range(0, op.numInputs())
        .filter(i -> op.input(i).op().equals(variable.op()))
        .filter(i -> variable.isResource() || type.contains("Apply") || i == 0)
        .boxed()
        .flatMap(
            i ->
                runsFunctions
                    ? Functions.writesOf(op, i).stream()
                    : Stream.of(new Functions.Write(type, i)));
  }

  private static boolean initialises(GraphOperation op) {
    return op.env().isInitializer(op)
        || op.controlConsumers().stream()
            .anyMatch(group -> group.name().matches("(.*/)?[Ii]nit(_\\d+)?"));
  }

  static boolean restores(GraphOperation op) {
    if (op.type().endsWith("Call")) {
      return op.inputs().stream()
          .anyMatch(input -> input.op().name().matches("(.*/)?saver_filename"));
    }
    GraphOperation source = (GraphOperation) op.input(op.numInputs() - 1).op();
    source = source.type().equals("Identity") ? (GraphOperation) source.input(0).op() : source;
    return source.type().startsWith("Restore");
  }
}
