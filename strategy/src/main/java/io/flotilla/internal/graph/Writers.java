package io.flotilla.internal.graph;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.WeakHashMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.proto.AttrValue;

/** Finds the ops that change a variable. */
public final class Writers {
  /**
   * What a call, a branch or a loop does. It may take every variable of a model, so it is looked at
   * only once.
   *
   * @param writes are listed by the variable's name
   */
  private record Effects(Map<String, List<Functions.Write>> writes, boolean isSaver) {}

  /** These hold only names, because a reference to an op would keep its graph in this map. */
  private static final Map<Graph, Map<String, Effects>> BY_GRAPH = new WeakHashMap<>();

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
  public static boolean hasInitialValue(Var variable) {
    return writers(variable).anyMatch(op -> initialises(op) || restores(op));
  }

  /** Returns the program's ops by which a new session gives a variable its value. */
  public static List<GraphOperation> initializers(Var variable) {
    return writers(variable)
        .filter(op -> op.env().isInitializer(op) && !VariableRegistry.isOwn(op.name()))
        .toList();
  }

  /** Returns whether a variable has come with a SavedModel, and not from this program. */
  public static boolean isLoaded(Var variable) {
    return writers(variable).anyMatch(Writers::restores) && initializers(variable).isEmpty();
  }

  /** Returns how some ops change a variable, be it themselves or in the functions that they run. */
  public static List<Functions.Write> within(Set<GraphOperation> ops, Var variable) {
    return variable.op().consumers().stream()
        .filter(ops::contains)
        .flatMap(op -> writes(op, variable).stream())
        .toList();
  }

  /** Returns whether an op that writes a variable gives it its first value. */
  public static boolean initialises(GraphOperation op) {
    return op.env().isInitializer(op)
        || op.controlConsumers().stream()
            .anyMatch(group -> group.name().matches("(.*/)?[Ii]nit(_\\d+)?"))
        || (op.type().startsWith("Assign")
            && op.input(1).op().name().startsWith(op.input(0).op().name() + "/Initializer/"));
  }

  /** Returns whether an op that writes a variable takes the value from a checkpoint. */
  public static boolean restores(GraphOperation op) {
    if (Functions.runsFunctions(op.type())) {
      return isSaver(op);
    }
    GraphOperation source = Ancestors.producer(op.input(op.numInputs() - 1));
    source = source.type().equals("Identity") ? Ancestors.producer(source.input(0)) : source;
    return source.type().startsWith("Restore");
  }

  /** Returns whether an op calls a function that saves or restores a loaded model. */
  public static boolean isSaver(GraphOperation op) {
    return Functions.isCall(op.type()) && effectsOf(op).isSaver;
  }

  private static Stream<GraphOperation> writers(Var variable) {
    return variable.op().consumers().stream().filter(op -> !writes(op, variable).isEmpty());
  }

  private static List<Functions.Write> writes(GraphOperation op, Var variable) {
    String type = op.type();
    if (Functions.runsFunctions(type)) {
      return effectsOf(op).writes.getOrDefault(variable.name(), List.of());
    }
    return Functions.writtenInputs(type).stream()
        .filter(i -> op.input(i).op().equals(variable.op()))
        .map(i -> new Functions.Write(type, i))
        .toList();
  }

  private static Effects effectsOf(GraphOperation op) {
    return effectsIn(op.env()).computeIfAbsent(op.name(), unused -> findEffects(op));
  }

  private static synchronized Map<String, Effects> effectsIn(Graph graph) {
    return BY_GRAPH.computeIfAbsent(graph, unused -> new ConcurrentHashMap<>());
  }

  private static Effects findEffects(GraphOperation op) {
    Map<String, List<Functions.Write>> writes = new HashMap<>();
    Map<String, AttrValue> attributes = OpFactory.attributesOf(op);
    List<Operand<?>> inputs = op.inputs();
    boolean takesFile = false;
    for (int i = 0; i < inputs.size(); i++) {
      GraphOperation input = Ancestors.producer(inputs.get(i));
      takesFile |= input.name().matches("(.*/)?saver_filename");
      if (input.type().equals(Var.RESOURCE)) {
        writes
            .computeIfAbsent(input.name(), unused -> new ArrayList<>())
            .addAll(Functions.writesOf(op.env(), op.type(), attributes, i));
      }
    }
    boolean readsFile =
        !writes.isEmpty()
            && Functions.isCall(op.type())
            && Functions.calledBy(op).getNodeDefList().stream()
                .anyMatch(node -> node.getOp().equals("RestoreV2"));
    return new Effects(writes, takesFile || readsFile);
  }
}
