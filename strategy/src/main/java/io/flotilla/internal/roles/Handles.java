package io.flotilla.internal.roles;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ImmutableMap;
import com.google.common.collect.ImmutableSet;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Streams;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.Writers;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;

/**
 * Knows which handles of a loaded model are one variable. Keras 3 exports up to three of each:
 *
 * <ul>
 *   <li>the <i>live</i> one, such as {@code dense/kernel_1}, which the signatures use;
 *   <li>a <i>dead</i> one, {@code dense/kernel}, which has Keras's name and never gets a value;
 *   <li>a <i>copy</i>, {@code Variable_3}, which is in Keras's lists, and which only the model's
 *       saver uses. Its initializer, which never runs, reads one of the other two.
 * </ul>
 */
public final class Handles {
  private final Set<Var> dead = new LinkedHashSet<>();
  private final Map<Var, Var> copies = new LinkedHashMap<>();

  /** For a dead handle, the live ones that TensorFlow has numbered because it had their name. */
  private final ListMultimap<Var, Var> namesakes = ArrayListMultimap.create();

  private final Map<Var, String> kerasNames = new LinkedHashMap<>();

  private Handles(Graph graph) {
    List<Var> all = resourcesOfLoadedModel(graph);
    Map<String, Var> deadByName = new LinkedHashMap<>();
    all.stream().filter(Handles::isDead).forEach(handle -> deadByName.put(handle.name(), handle));
    dead.addAll(deadByName.values());
    Map<Var, Var> sources = new LinkedHashMap<>();
    all.forEach(handle -> sourceOf(handle).ifPresent(source -> sources.put(handle, source)));
    for (Var handle : all) {
      Var named = deadByName.get(handle.name().replaceFirst("_\\d+$", ""));
      if (named != null
          && !dead.contains(handle)
          && !sources.containsKey(handle)
          && named.dataType() == handle.dataType()
          && named.shape().equals(handle.shape())) {
        namesakes.put(named, handle);
        kerasNames.put(handle, named.name());
      }
    }
    sources.forEach((copy, source) -> {
      // With no live handle, the copy is all that there is of the variable.
      Var live = live(source);
      if (!dead.contains(live)) {
        copies.put(copy, live);
      }
    });
  }

  /** Looks at a graph. One that is not a loaded model has neither copies nor dead handles. */
  public static Handles of(Graph graph) {
    return new Handles(graph);
  }

  /** Returns each copy, with the live variable whose value it stands for. */
  public Map<Var, Var> copies() {
    return ImmutableMap.copyOf(copies);
  }

  /** Returns the handles that never get a value. */
  public Set<Var> dead() {
    return ImmutableSet.copyOf(dead);
  }

  /** Returns whether a handle is dead or a copy, and so no variable in its own right. */
  public boolean isSpare(Var handle) {
    return dead.contains(handle) || copies.containsKey(handle);
  }

  /** Returns the live variable that a handle stands for, or the handle if there is not just one. */
  public Var live(Var handle) {
    List<Var> named = namesakes.get(handle);
    return named.size() == 1 ? named.get(0) : copies.getOrDefault(handle, handle);
  }

  /**
   * Returns the name that Keras shows for a live variable, and then that of its op if it differs.
   */
  public List<String> namesOf(Var live) {
    String shown = kerasNames.get(live);
    return shown == null ? List.of(live.name()) : List.of(shown, live.name());
  }

  /** Returns true only for a handle that is neither dead nor a copy, and looks at nothing else. */
  public static boolean isSurelyLive(Var handle) {
    return !isDead(handle) && sourceOf(handle).isEmpty();
  }

  /**
   * The model's saver takes its variables, so its ops come after them, and before the program's.
   */
  private static List<Var> resourcesOfLoadedModel(Graph graph) {
    List<Var> resources = new ArrayList<>();
    for (GraphOperation op : Streams.stream(graph.operations()).toList()) {
      if (Var.isVariable(op) && new Var(op).isResource()) {
        resources.add(new Var(op));
      } else if (Writers.isSaver(op)) {
        return Collections.unmodifiableList(resources);
      }
    }
    return List.of();
  }

  private static boolean isDead(Var handle) {
    return handle.op().consumers().stream()
        .allMatch(op -> op.type().matches("ReadVariableOp|VarIsInitializedOp"));
  }

  private static Optional<Var> sourceOf(Var handle) {
    return Optional.ofNullable(
            handle.op().env().operation(handle.name() + "/Initializer/ReadVariableOp"))
        .map(read -> Ancestors.producer(read.input(0)))
        .filter(source -> Var.isVariable(source) && !isUsedBySignature(handle))
        .map(Var::new);
  }

  private static boolean isUsedBySignature(Var handle) {
    return handle.op().consumers().stream()
        .anyMatch(op -> Functions.runsFunctions(op.type()) && !Writers.isSaver(op));
  }
}
