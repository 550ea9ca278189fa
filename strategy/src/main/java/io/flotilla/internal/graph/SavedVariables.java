package io.flotilla.internal.graph;

import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.WeakHashMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import org.tensorflow.Graph;

/** Which of a graph's variables a checkpoint holds, and which it may lack. */
public final class SavedVariables {
  /** These hold only names, because a reference to an op would keep its graph in this map. */
  private static final Map<Graph, SavedVariables> BY_GRAPH = new WeakHashMap<>();

  private final Set<String> unsaved = ConcurrentHashMap.newKeySet();
  private final List<List<String>> optional = new CopyOnWriteArrayList<>();
  private final List<OptionVariables> options = new CopyOnWriteArrayList<>();

  private SavedVariables() {}

  /** Returns those of a graph. */
  public static synchronized SavedVariables of(Graph graph) {
    return BY_GRAPH.computeIfAbsent(graph, unused -> new SavedVariables());
  }

  /** Notes the variables that the options of one training op keep. A checkpoint may lack them. */
  public void keptByOptions(List<OwnVariables> kept) {
    options.add(OptionVariables.of(kept, this::isSaved));
  }

  /** Keeps a variable out of checkpoints. */
  public void neverSave(Var variable) {
    unsaved.add(variable.name());
  }

  /** Lets checkpoints lack these variables, all together, in which case they restore as zeros. */
  public void mayBeMissing(List<Var> variables) {
    if (!variables.isEmpty()) {
      optional.add(variables.stream().map(Var::name).toList());
    }
  }

  boolean isSaved(Var variable) {
    // The flag that says a session has started is never saved, nor is one in an imported graph.
    boolean flag = variable.isResource() && VariableRegistry.isOwn(variable.name());
    return !flag && !unsaved.contains(variable.name()) && !variable.name().equals(Saver.CONTENTS);
  }

  List<List<String>> optionalGroups() {
    return optional;
  }

  /** Returns those of each training op, in the order in which the ops were built. */
  List<OptionVariables> options() {
    return options;
  }
}
