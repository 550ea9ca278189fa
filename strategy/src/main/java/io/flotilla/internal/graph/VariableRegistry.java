package io.flotilla.internal.graph;

import io.flotilla.Role;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.WeakHashMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.regex.Pattern;
import org.tensorflow.Graph;
import org.tensorflow.Output;

/** The roles of a graph's variables, and which of them Flotilla has made or taken charge of. */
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
  private final Map<String, Role> roles = new ConcurrentHashMap<>();
  private final Map<String, Role> rolesOnceUpdated = new ConcurrentHashMap<>();
  private final Map<String, Role> declared = new ConcurrentHashMap<>();
  private final Set<String> statisticsOfSteps = ConcurrentHashMap.newKeySet();
  private final Set<String> losses = ConcurrentHashMap.newKeySet();
  private final Set<String> gradients = ConcurrentHashMap.newKeySet();

  private VariableRegistry() {}

  /** Returns a graph's registry. */
  public static synchronized VariableRegistry of(Graph graph) {
    return BY_GRAPH.computeIfAbsent(graph, unused -> new VariableRegistry());
  }

  /** Returns whether an op of this name is one of Flotilla's own. */
  public static boolean isOwn(String name) {
    return OWN.matcher(name).matches();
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
    variables.forEach(variable -> assign(variable, Role.SLOT));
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

  /** Notes the role that the latest training op has given a variable. */
  public void assign(Var variable, Role role) {
    roles.put(variable.name(), role);
  }

  /** Notes the role that a frozen variable takes if the program goes on to build an update. */
  public void assignOnceUpdated(Var variable, Role role) {
    rolesOnceUpdated.put(variable.name(), role);
  }

  /** Returns a variable's role, if some training op has given it one. */
  public Optional<Role> roleOf(Var variable) {
    Role role = roles.get(variable.name());
    if (role == Role.FROZEN && isUpdatedByProgram(variable)) {
      role = rolesOnceUpdated.getOrDefault(variable.name(), Role.STATISTIC);
    }
    return Optional.ofNullable(
        isPrivate(variable) && role != Role.RANDOM_STATE ? Role.PRIVATE : role);
  }

  /** Notes a role that the user has given, which holds for later training ops too. */
  public void declare(Var variable, Role role) {
    declared.put(variable.name(), role);
  }

  /** Returns what the user has said of a variable to an earlier training op. */
  public Optional<Role> declaredRole(Var variable) {
    return Optional.ofNullable(declared.get(variable.name()));
  }

  /** Notes that the step of a training op writes a statistic. */
  public void noteStatisticOfAStep(Var variable) {
    statisticsOfSteps.add(variable.name());
  }

  /** Returns whether the step of an earlier training op writes a statistic. */
  public boolean isStatisticOfAStep(Var variable) {
    return statisticsOfSteps.contains(variable.name());
  }

  /** Notes a loss that has been differentiated, and its gradients. */
  public void noteGradients(Output<?> loss, List<Output<?>> computed) {
    losses.add(nameOf(loss));
    computed.forEach(gradient -> gradients.add(nameOf(gradient)));
  }

  /** Returns the names of the tensors that have been differentiated. */
  public Set<String> losses() {
    return Set.copyOf(losses);
  }

  /** Returns the names of their gradients. */
  public Set<String> gradients() {
    return Set.copyOf(gradients);
  }

  private static String nameOf(Output<?> tensor) {
    return tensor.op().name() + ":" + tensor.index();
  }

  /** Returns whether a training op has found a variable to be a setting. */
  public boolean isSetting(Var variable) {
    return roles.get(variable.name()) == Role.SETTING;
  }

  /** Returns whether a variable has become a statistic that no training op knows of. */
  boolean isLateStatistic(Var variable) {
    return roles.get(variable.name()) == Role.FROZEN
        && !isClaimed(variable)
        && roleOf(variable).equals(Optional.of(Role.STATISTIC));
  }

  /** A loaded model may have signatures that write a frozen variable, and that are never run. */
  private static boolean isUpdatedByProgram(Var variable) {
    return Writers.updating(variable).stream()
        .anyMatch(op -> !Functions.isCall(op.type()) || !Writers.isLoaded(variable));
  }

  /** Returns whether an optimizer is in charge of a variable. */
  public boolean isClaimed(Var variable) {
    return claimed.contains(variable.name()) || isOwn(variable.name());
  }
}
