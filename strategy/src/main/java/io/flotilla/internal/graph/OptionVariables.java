package io.flotilla.internal.graph;

import java.util.List;
import java.util.function.Predicate;
import org.tensorflow.proto.DataType;

/**
 * The names of the variables that the options of one training op keep.
 *
 * @param scope is how they all start
 * @param progress are those with no owner. They say how far the options have come, and so whether
 *     the companions hold anything. At zero they say that the anchors are to be set, that no round
 *     is under way, and that every row is to be sent.
 * @param hasMasks whether some of those are masks, which belong to tables by their order alone
 * @param updated are the untrained variables that had an update op when the training op was built
 */
record OptionVariables(
    String scope,
    List<String> progress,
    boolean hasMasks,
    List<Companion> companions,
    List<String> updated) {

  /** A variable that an option keeps beside another, such as the anchor of a weight. */
  record Companion(String name, String kind, String owner) {}

  static OptionVariables of(List<OwnVariables> kept, Predicate<Var> isSaved) {
    List<Var> progress =
        kept.stream()
            .flatMap(own -> own.all().stream().filter(v -> own.ownerOf(v).equals(v)))
            .toList();
    return new OptionVariables(
        kept.get(0).scope(),
        progress.stream().map(Var::name).toList(),
        progress.stream().anyMatch(v -> v.dataType() == DataType.DT_BOOL),
        kept.stream().flatMap(own -> own.companions().stream()).toList(),
        progress.stream()
            .limit(1)
            .flatMap(any -> Var.all(any.op().env()).stream())
            .filter(v -> isSaved.test(v) && isUntrained(v) && !Writers.updating(v).isEmpty())
            .map(Var::name)
            .toList());
  }

  /** Returns whether a variable is the model's and could be averaged, but no op trains it. */
  static boolean isUntrained(Var variable) {
    VariableRegistry registry = VariableRegistry.of(variable.op().env());
    return variable.isFloat()
        && !registry.isTrained(variable)
        && !registry.isPrivate(variable)
        && !VariableRegistry.isOwn(variable.name());
  }

  List<String> kinds() {
    return companions.stream().map(Companion::kind).distinct().toList();
  }
}
