package io.flotilla.internal.roles;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.stream.Collectors.joining;
import static java.util.stream.Collectors.toSet;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ImmutableSortedMap;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Sets;
import io.flotilla.Role;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.SavedVariables;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.graph.Writers;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.OperationAttributeInspector;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;

/**
 * Gives each variable its role for one training op, be that an optimizer's or a model's own step.
 *
 * <p>The user's {@link Overrides} count first, then a SavedModel's {@link Records}, and then the
 * {@link Flow} of data, from which {@link OwnWeights} finds the weights and {@link Rules} the rest.
 * {@link Names} are the last resort.
 */
public final class Roles {
  private static final int MAX_INTEGERS = 4096;

  private final Graph graph;
  private final VariableRegistry registry;
  private final Overrides overrides;
  private final Handles handles;
  private final Records records;
  private final Step step;
  private final RandomState random;
  private final Summary summary = new Summary();

  /** The live variables that are not Flotilla's own, in the order of their names. */
  private final List<Var> variables;

  /** Those that this op has to do with. The rest are another op's. */
  private final Map<Var, Role> roles = new LinkedHashMap<>();

  private final Set<Var> maySetRate = new HashSet<>();
  private final List<Var> unmixed = new ArrayList<>();

  private Roles(Graph graph, Overrides overrides, List<? extends Op> last) {
    this.graph = graph;
    this.overrides = overrides;
    registry = VariableRegistry.of(graph);
    List<Var> all = Var.all(graph);
    checkDistinct(all);
    handles = Handles.of(graph);
    variables =
        all.stream().filter(v -> !VariableRegistry.isOwn(v.name()) && !handles.isSpare(v)).toList();
    records = new Records(graph, handles);
    step = new Step(graph, last);
    random = new RandomState(step);
  }

  /** Gives roles around an optimizer's update, whose weights are those that have gradients. */
  public static Roles ofGradients(
      Graph graph, Map<Var, ? extends Operand<?>> gradients, Overrides overrides) {
    Roles roles = new Roles(graph, overrides, List.copyOf(gradients.values()));
    for (Var weight : overrides.with(Role.WEIGHT)) {
      checkArgument(
          gradients.containsKey(weight) || roles.registry.isTrained(weight),
          "The variable '%s' has no gradient, so it cannot have the role WEIGHT",
          weight.name());
    }
    Flow flow = roles.step.flow;
    List<Node> losses = flow.named(roles.registry.losses());
    Evidence evidence =
        new Evidence(
            roles.step,
            new ForwardPass(losses, roles.step.fromBatch),
            gradients.keySet(),
            gradients.values().stream().map(flow::of).toList(),
            losses);
    evidence.findTerms(gradients, flow.named(roles.registry.gradients()));
    roles.assignAll(new Weights(gradients.keySet(), gradients.keySet(), false), evidence);
    return roles;
  }

  /** Gives roles around a model's own step. */
  public static Roles ofStep(Graph graph, Op op, Overrides overrides) {
    Roles roles = new Roles(graph, overrides, List.of(op));
    Step step = roles.step;
    Set<Var> known = new HashSet<>();
    List<Var> open = new ArrayList<>();
    for (Var variable : roles.variables) {
      Role role = roles.declared(variable).orElse(Role.PRIVATE);
      if (role == Role.WEIGHT) {
        known.add(variable);
      } else if (role == Role.PRIVATE && variable.isFloat()) {
        open.add(variable);
      }
    }
    OwnWeights found =
        new OwnWeights(
            step, step.flow.outputsOf((GraphOperation) op.op()), known, open, roles.records);
    Set<Var> weights = found.all.stream().filter(step::writes).collect(toSet());
    checkArgument(
        !weights.isEmpty(), "'%s' changes no weight, so it is not a training step", op.op().name());
    roles.summary.guessedWeights.addAll(found.guessed);
    List<Node> updates =
        weights.stream()
            .flatMap(weight -> step.flow.of(weight).writers.stream())
            .filter(write -> step.runs(write.op))
            .toList();
    Evidence evidence = new Evidence(step, found.forward, found.all, updates, List.of());
    roles.assignAll(new Weights(weights, found.all, true), evidence);
    return roles;
  }

  /**
   * Returns the roles that the training ops of a graph have given, by name.
   *
   * @param frozen picks those that the asker leaves as they are, whichever other op trains them
   */
  public static Map<String, Role> list(Graph graph, Predicate<Var> frozen) {
    VariableRegistry registry = VariableRegistry.of(graph);
    ImmutableSortedMap.Builder<String, Role> all = ImmutableSortedMap.naturalOrder();
    for (Var variable : Var.all(graph)) {
      registry
          .roleOf(variable)
          .map(role -> role == Role.WEIGHT && frozen.test(variable) ? Role.FROZEN : role)
          .ifPresent(role -> all.put(variable.name(), role));
    }
    return all.buildOrThrow();
  }

  /** Returns the variables as the training op is to see them. */
  public ModelState state() {
    ListMultimap<Role, Var> byRole = ArrayListMultimap.create();
    List<Var> integers = new ArrayList<>();
    roles.forEach((variable, role) -> {
      if (registry.isPrivate(variable)) {
        return;
      }
      if (!variable.isFloat()) {
        long size = variable.shape().size();
        boolean isSmall = size > 0 && size <= MAX_INTEGERS;
        if (ModelState.isUsersInteger(variable) && isSmall && Writers.hasInitialValue(variable)) {
          integers.add(variable);
        }
      } else if (role != Role.FROZEN || Writers.any(variable) || step.runs(variable.op())) {
        byRole.put(role, variable);
      }
    });
    return new ModelState(
        List.copyOf(byRole.get(Role.WEIGHT)),
        List.copyOf(byRole.get(Role.SLOT)),
        List.copyOf(byRole.get(Role.STATISTIC)),
        List.copyOf(byRole.get(Role.SETTING)),
        List.copyOf(byRole.get(Role.FROZEN)),
        integers);
  }

  /** Makes settings of the variables behind a learning rate, which is built with the update. */
  public void noteRate(Operand<?> rate) {
    Ancestors.byData(List.of(rate)).stream()
        .filter(Var::isVariable)
        .map(Var::new)
        .filter(maySetRate::contains)
        .forEach(variable -> registry.assign(variable, Role.SETTING));
  }

  /** Makes the random state this worker's own and writes the log, once the op is in the graph. */
  public void finish(Ops own, String name, int rank, int workers) {
    RandomState.mixInRank(own, unmixed, rank);
    summary.tell(name, list(graph, overrides::forbidsTraining), workers > 1);
    random.tellOfFixedSeeds(
        variable -> registry.isPrivate(variable) && variable.isInteger(),
        variables.stream().anyMatch(Writers::isLoaded),
        workers > 1);
  }

  /** The user's word to an earlier op holds too, but for what that op was or was not to train. */
  private Optional<Role> declared(Var variable) {
    return overrides.roleOf(variable).or(() -> registry.declaredRole(variable));
  }

  /** Gives all the roles, and only then tells the registry, so that a refusal leaves no trace. */
  private void assignAll(Weights weights, Evidence evidence) {
    Rules rules = new Rules(step, evidence, records, weights, summary);
    for (Var variable : variables) {
      overrides.roleOf(variable).ifPresent(role -> checkPossible(variable, role));
      if (weights.own().contains(variable)) {
        roles.put(variable, Role.WEIGHT);
      } else if (!isAnotherOps(variable, weights)) {
        roles.put(variable, declared(variable).orElseGet(() -> infer(variable, rules, evidence)));
      }
    }
    roles.forEach((variable, role) -> register(variable, role, rules));
    roles.forEach((variable, role) -> {
      if (role == Role.SLOT && isOfPrivateWeights(variable, evidence)) {
        registry.claimAsPrivate(List.of(variable));
      }
    });
    for (Var spare : Sets.union(handles.dead(), handles.copies().keySet())) {
      registry.claim(List.of(spare));
      SavedVariables.of(graph).neverSave(spare);
    }
  }

  /** Two of a model's own steps may share slots, and any two ops may share statistics. */
  private boolean isAnotherOps(Var variable, Weights weights) {
    Optional<Role> word = overrides.roleOf(variable);
    if (word.equals(Optional.of(Role.PRIVATE))
        || (weights.areOfOwnStep() && step.writes(variable))) {
      return false;
    } else if (word.isPresent()) {
      return registry.isTrained(variable);
    }
    return registry.isClaimed(variable)
        || (registry.isStatisticOfAStep(variable) && !step.writes(variable));
  }

  private Role infer(Var variable, Rules rules, Evidence evidence) {
    if (!variable.isFloat()) {
      return roleOfOtherType(variable, evidence);
    } else if (registry.isSetting(variable)) {
      return Role.SETTING;
    } else if (registry.isStatisticOfAStep(variable)) {
      return Role.STATISTIC;
    }
    Role role = rules.roleOf(variable, overrides.forbidsTraining(variable));
    if ((role == Role.FROZEN || role == Role.STATISTIC) && rules.maySetRate(variable)) {
      maySetRate.add(variable);
    }
    return role;
  }

  private void checkPossible(Var variable, Role declared) {
    checkArgument(
        declared != Role.FROZEN || !step.writes(variable),
        "The step changes the variable '%s', so it cannot have the role FROZEN",
        variable.name());
    Role earlier = registry.roleOf(variable).orElse(declared);
    checkArgument(
        !registry.isTrained(variable)
            || Set.of(Role.FROZEN, Role.PRIVATE).contains(declared)
            || earlier == declared
            || earlier == Role.PRIVATE,
        "The variable '%s' has the role %s in an earlier training op, so it cannot have the role"
            + " %s",
        variable.name(),
        earlier,
        declared);
  }

  private Role roleOfOtherType(Var variable, Evidence evidence) {
    if (random.isOne(variable)) {
      return Role.RANDOM_STATE;
    } else if (!variable.isInteger() && variable.dataType() != DataType.DT_BOOL) {
      return Writers.updating(variable).isEmpty() ? Role.FROZEN : Role.PRIVATE;
    }
    return evidence.countsForReport(variable) ? Role.METRIC : Role.COUNTER;
  }

  private boolean isOfPrivateWeights(Var slot, Evidence evidence) {
    List<Var> fed =
        overrides.with(Role.PRIVATE).isEmpty() ? List.of() : evidence.weightsFedBy(slot);
    return !fed.isEmpty() && fed.stream().allMatch(registry::isPrivate);
  }

  private void register(Var variable, Role role, Rules rules) {
    List<Var> one = List.of(variable);
    Optional<Role> declared = overrides.roleOf(variable);
    declared
        .filter(word -> word != Role.WEIGHT && word != Role.FROZEN)
        .ifPresent(word -> registry.declare(variable, word));
    if (declared.equals(Optional.of(Role.PRIVATE))) {
      registry.claimAsPrivate(one);
    }
    switch (role) {
      case WEIGHT, SLOT -> registry.claimAsTrained(one);
      case ACCUMULATOR, METRIC -> registry.claim(one);
      case RANDOM_STATE -> {
        if (!registry.roleOf(variable).equals(Optional.of(role))) {
          unmixed.add(variable);
        }
        registry.claimAsPrivate(one);
      }
      case STATISTIC -> {
        if (step.writes(variable)) {
          registry.noteStatisticOfAStep(variable);
        } else {
          summary.unordered.add(variable);
        }
      }
      case FROZEN -> {
        if (declared.isPresent() || rules.steers(variable)) {
          registry.assignOnceUpdated(variable, declared.orElse(Role.SETTING));
        }
      }
      case SETTING, COUNTER, PRIVATE -> {}
    }
    registry.assign(variable, role);
  }

  private static void checkDistinct(List<Var> variables) {
    Map<String, String> byResource = new HashMap<>();
    for (Var variable : variables) {
      if (variable.isResource()) {
        OperationAttributeInspector attributes = variable.op().attributes();
        String resource =
            Stream.of("container", "shared_name")
                .map(a -> attributes.getAttrValueProto(a).getS().toStringUtf8())
                .collect(joining("/"));
        String twin = byResource.put(variable.op().device() + resource, variable.name());
        checkArgument(
            twin == null,
            "The resource variables '%s' and '%s' are one and the same: give each its own"
                + " sharedName",
            twin,
            variable.name());
      }
    }
  }
}
