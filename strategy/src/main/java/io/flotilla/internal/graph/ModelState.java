package io.flotilla.internal.graph;

import com.google.common.collect.ImmutableMap;
import io.flotilla.Role;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.function.Predicate;
import java.util.stream.Stream;

/**
 * A graph's variables, as one training op sees them. What each worker keeps to itself is left out:
 * accumulators, metrics, random state and private variables.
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
  /** Returns the user's integer variables that some op updates, whenever they were made. */
  public List<Var> updatedIntegersOfGraph() {
    return Stream.concat(weights.stream(), integers.stream())
        .limit(1)
        .flatMap(any -> Var.all(any.op().env()).stream())
        .filter(v -> isUsersInteger(v) && !Writers.updating(v).isEmpty())
        .toList();
  }

  /**
   * Returns this with what the update has shown once it is built: the slots that an optimizer has
   * made, and the settings that its schedule reads.
   */
  public ModelState withSlots(List<Var> allSlots) {
    Predicate<Var> isSetting = v -> VariableRegistry.of(v.op().env()).isSetting(v);
    return new ModelState(
        weights,
        allSlots,
        statistics.stream().filter(isSetting.negate()).toList(),
        Stream.concat(
                settings.stream(),
                Stream.concat(statistics.stream(), idle.stream()).filter(isSetting))
            .sorted(Comparator.comparing(Var::name))
            .toList(),
        idle.stream().filter(isSetting.negate()).toList(),
        integers);
  }

  /** Returns the slots that can be averaged. */
  public List<Var> floatSlots() {
    return slots.stream().filter(Var::isFloat).toList();
  }

  /** Returns the variables that rounds may average, in the order in which they are sent. */
  public List<SharedVariable> shared() {
    List<SharedVariable> shared = new ArrayList<>();
    weights.forEach(v -> shared.add(new SharedVariable(v, Role.WEIGHT)));
    floatSlots().forEach(v -> shared.add(new SharedVariable(v, Role.SLOT)));
    statistics.forEach(v -> shared.add(new SharedVariable(v, Role.STATISTIC)));
    return shared;
  }

  /** Returns the idle variables that update ops have since made into statistics. */
  public List<Var> idleButUpdatedSince() {
    return idle.stream().filter(v -> VariableRegistry.of(v.op().env()).isLateStatistic(v)).toList();
  }

  /** Lists the variables a line each, for workers to compare. */
  public List<String> describe() {
    List<String> lines = new ArrayList<>();
    ImmutableMap.of(
            "trained",
            weights,
            "slot",
            slots,
            "updated",
            statistics,
            "setting",
            settings,
            "idle",
            idle)
        .forEach((role, variables) ->
            variables.forEach(v ->
                lines.add(
                    "the %s variable '%s' (%s %s)"
                        .formatted(role, v.name(), v.dataType(), v.shape()))));
    return lines;
  }

  /** Returns whether a variable is an integer or a flag that no optimizer is in charge of. */
  public static boolean isUsersInteger(Var variable) {
    return switch (variable.dataType()) {
      case DT_INT32, DT_INT64, DT_UINT8, DT_UINT16, DT_BOOL ->
          !VariableRegistry.of(variable.op().env()).isClaimed(variable);
      default -> false;
    };
  }
}
