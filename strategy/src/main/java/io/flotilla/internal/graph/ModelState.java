package io.flotilla.internal.graph;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.stream.Collectors.joining;
import static java.util.stream.Collectors.toSet;

import com.google.common.collect.ImmutableMap;
import com.google.common.collect.ImmutableSortedMap;
import io.flotilla.Role;
import io.flotilla.transport.internal.group.Loggers;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.OperationAttributeInspector;
import org.tensorflow.op.Op;

/**
 * A graph's variables, as one training op sees them. Those private to the worker are left out.
 *
 * @param weights are trained
 * @param slots are the optimizer's own, such as momentum buffers
 * @param statistics are not trained, but are updated by the model
 * @param settings steer the update. No round touches them, and a newcomer receives them.
 * @param idle are never changed, so they need only start equal
 * @param integers are small, and not averaged, but a newcomer receives them. A global step is one.
 */
public record ModelState(
    List<Var> weights,
    List<Var> slots,
    List<Var> statistics,
    List<Var> settings,
    List<Var> idle,
    List<Var> integers) {
  private static final Logger log = Loggers.of(ModelState.class);
  private static final int MAX_INTEGERS = 4096;

  /** Sorts out the variables that are not trained and that no other optimizer has claimed. */
  public static ModelState survey(
      Graph graph,
      List<Var> weights,
      List<Var> slots,
      List<Op> gradients,
      Predicate<Var> frozen,
      boolean warn) {
    VariableRegistry registry = VariableRegistry.of(graph);
    List<Var> all = Var.all(graph);
    checkDistinct(all);
    Set<GraphOperation> step =
        graph.subgraphToOps(gradients.stream().map(g -> (GraphOperation) g.op()).collect(toSet()));
    Set<GraphOperation> read = new HashSet<>(Ancestors.byData(gradients));
    read.removeIf(op -> Var.isVariable(op) && Writers.isLoaded(new Var(op)));
    List<Var> statistics = new ArrayList<>();
    List<Var> idle = new ArrayList<>();
    List<String> unordered = new ArrayList<>();
    for (Var variable : all) {
      // A metric counts what its own worker has seen, so an average in mid-count would be nonsense.
      boolean isMetric = Metrics.isOne(variable) && !read.contains(variable.op());
      if (variable.isFloat() && !registry.isClaimed(variable) && !isMetric) {
        // A loaded model may have signatures that write a frozen variable, and that are never run.
        List<GraphOperation> updates =
            Writers.updating(variable).stream()
                .filter(
                    op ->
                        step.contains(op) || !frozen.test(variable) || !Functions.isCall(op.type()))
                .toList();
        if (!updates.isEmpty()) {
          statistics.add(variable);
        } else if (Writers.any(variable) || step.contains(variable.op())) {
          idle.add(variable);
        }
        if (!updates.isEmpty() && updates.stream().noneMatch(step::contains)) {
          unordered.add(variable.name());
        }
      }
    }
    if (warn && !unordered.isEmpty()) {
      log.info(
          "Rounds average {}, but the loss does not wait for their updates. If those run in the"
              + " same call as the training op, make them control dependencies of the loss, or runs"
              + " will not repeat exactly.",
          unordered);
    }
    registry.claim(statistics);
    return new ModelState(
        weights,
        slots,
        statistics,
        List.of(),
        idle,
        all.stream()
            .filter(v -> isUsersInteger(v) && isSmall(v) && Writers.hasInitialValue(v))
            .toList());
  }

  /** Returns the user's integer variables that some op updates, whenever they were made. */
  public List<Var> updatedIntegersOfGraph() {
    return Stream.concat(weights.stream(), integers.stream())
        .limit(1)
        .flatMap(any -> Var.all(any.op().env()).stream())
        .filter(v -> isUsersInteger(v) && !Writers.updating(v).isEmpty())
        .toList();
  }

  /** Returns this with the slots that an optimizer has made meanwhile. */
  public ModelState withSlots(List<Var> allSlots) {
    return new ModelState(weights, allSlots, statistics, settings, idle, integers);
  }

  /** Returns the role of each variable that is listed here, by name. */
  public Map<String, Role> roles() {
    Map<String, Role> roles = new TreeMap<>();
    ImmutableMap.of(
            Role.WEIGHT,
            weights,
            Role.SLOT,
            slots,
            Role.STATISTIC,
            statistics,
            Role.FROZEN,
            idle,
            Role.COUNTER,
            integers)
        .forEach((role, variables) -> variables.forEach(v -> roles.put(v.name(), role)));
    return ImmutableSortedMap.copyOf(roles);
  }

  /** Returns the slots that can be averaged. */
  public List<Var> floatSlots() {
    return slots.stream().filter(Var::isFloat).toList();
  }

  /** Returns the variables that rounds may average, in the order in which they are sent. */
  public List<SharedVariable> shared() {
    List<SharedVariable> shared = new ArrayList<>();
    weights.forEach(v -> shared.add(new SharedVariable(v, SharedVariable.Role.WEIGHT)));
    floatSlots().forEach(v -> shared.add(new SharedVariable(v, SharedVariable.Role.SLOT)));
    statistics.forEach(v -> shared.add(new SharedVariable(v, SharedVariable.Role.STATISTIC)));
    return shared;
  }

  /** Returns the idle variables that have been given an update op since the survey. */
  public List<Var> idleButUpdatedSince() {
    return idle.stream()
        .filter(
            v ->
                !VariableRegistry.of(v.op().env()).isClaimed(v)
                    && Writers.updating(v).stream()
                        .anyMatch(op -> !Functions.isCall(op.type()) || !Writers.isLoaded(v)))
        .toList();
  }

  /** Lists the variables a line each, for workers to compare. */
  public List<String> describe() {
    List<String> lines = new ArrayList<>();
    ImmutableMap.of("trained", weights, "slot", slots, "updated", statistics, "idle", idle)
        .forEach(
            (role, variables) ->
                variables.forEach(
                    v ->
                        lines.add(
                            "the %s variable '%s' (%s %s)"
                                .formatted(role, v.name(), v.dataType(), v.shape()))));
    return lines;
  }

  private static boolean isUsersInteger(Var variable) {
    return switch (variable.dataType()) {
      case DT_INT32, DT_INT64, DT_UINT8, DT_UINT16, DT_BOOL ->
          !VariableRegistry.of(variable.op().env()).isClaimed(variable);
      default -> false;
    };
  }

  private static boolean isSmall(Var variable) {
    return variable.shape().size() > 0 && variable.shape().size() <= MAX_INTEGERS;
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
