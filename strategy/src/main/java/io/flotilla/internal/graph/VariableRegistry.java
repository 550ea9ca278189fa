package io.flotilla.internal.graph;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.Collection;
import java.util.Map;
import java.util.Set;
import java.util.WeakHashMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BooleanSupplier;
import java.util.regex.Pattern;
import org.tensorflow.Graph;

/** Which of a graph's variables Flotilla's optimizers have made or taken charge of. */
public final class VariableRegistry {
  /** The scope of Flotilla's own ops. Later optimizers add a number. */
  public static final String SCOPE = "flotilla";

  private static final Pattern OWN = Pattern.compile(SCOPE + "(_\\d+)?/.*|\\." + SCOPE);

  /** A registry holds only names, because a reference to an op would keep its graph in this map. */
  private static final Map<Graph, VariableRegistry> BY_GRAPH = new WeakHashMap<>();

  private final Set<String> claimed = ConcurrentHashMap.newKeySet();
  private final Set<String> trained = ConcurrentHashMap.newKeySet();
  private final Set<String> slots = ConcurrentHashMap.newKeySet();
  private final Set<String> unshared = ConcurrentHashMap.newKeySet();
  private final AtomicInteger trainingOps = new AtomicInteger();

  private VariableRegistry() {}

  /** Returns a graph's registry. */
  public static synchronized VariableRegistry of(Graph graph) {
    return BY_GRAPH.computeIfAbsent(graph, unused -> new VariableRegistry());
  }

  static boolean isOwn(String name) {
    return OWN.matcher(name).matches();
  }

  /** Counts one more training op, and returns a test of whether it is still the last. */
  @CanIgnoreReturnValue
  public BooleanSupplier addTrainingOp() {
    int number = trainingOps.incrementAndGet();
    return () -> trainingOps.get() == number;
  }

  /** Tells other optimizers to leave these alone, unless they train them. */
  public void claim(Collection<Var> variables) {
    variables.forEach(variable -> claimed.add(variable.name()));
  }

  /** Claims weights, or an optimizer's slots. */
  public void claimAsTrained(Collection<Var> variables) {
    claim(variables);
    variables.forEach(variable -> trained.add(variable.name()));
  }

  /** Claims the slots that one of Flotilla's optimizers, or one that it wraps, has just made. */
  public void claimAsSlots(Collection<Var> variables) {
    claimAsTrained(variables);
    variables.forEach(variable -> slots.add(variable.name()));
  }

  /** Returns whether one of Flotilla's optimizers made a variable as a slot. No loaded one is. */
  public boolean isSlot(Var variable) {
    return slots.contains(variable.name());
  }

  /** Claims variables that each worker keeps to itself. */
  public void claimAsPrivate(Collection<Var> variables) {
    claim(variables);
    variables.forEach(variable -> unshared.add(variable.name()));
  }

  /** Returns whether each worker keeps a variable to itself. */
  public boolean isPrivate(Var variable) {
    return unshared.contains(variable.name());
  }

  /** Returns whether a variable is a weight or a slot of some training op. */
  public boolean isTrained(Var variable) {
    return trained.contains(variable.name());
  }

  /** Returns whether an optimizer is in charge of a variable. */
  public boolean isClaimed(Var variable) {
    return claimed.contains(variable.name()) || isOwn(variable.name());
  }
}
