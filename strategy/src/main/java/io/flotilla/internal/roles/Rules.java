package io.flotilla.internal.roles;

import io.flotilla.Role;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.Writers;
import java.util.List;
import java.util.Set;

/** Weighs the evidence on a floating-point variable that the training op does not train. */
final class Rules {
  private final Step step;
  private final Evidence evidence;
  private final Records records;
  private final Summary summary;
  private final Weights weights;

  Rules(Step step, Evidence evidence, Records records, Weights weights, Summary summary) {
    this.step = step;
    this.evidence = evidence;
    this.records = records;
    this.weights = weights;
    this.summary = summary;
  }

  /**
   * Returns a variable's role.
   *
   * @param isFrozen whether the user has kept it from being trained
   */
  Role roleOf(Var variable, boolean isFrozen) {
    Set<WriteKind> updates = evidence.updatesOf(variable);
    if (weights.all().contains(variable)) {
      return Role.FROZEN;
    } else if (updates.isEmpty()) {
      return ofUnwritten(variable);
    } else if (evidence.isWrittenOnlyByOtherSignatures(variable)) {
      if (isFrozen || records.isTrainable(variable)) {
        return Role.FROZEN;
      } else if (!evidence.isReadByStep(variable) && !evidence.isReadByModel(variable)) {
        return isCount(updates) ? Role.METRIC : Role.FROZEN;
      }
    }
    if (evidence.holdsGradients(variable)
        && (updates.contains(WriteKind.ADD)
            || evidence.learns(variable)
            || evidence.startsAtZero(variable))) {
      return Role.ACCUMULATOR;
    } else if (isSetByProgram(variable)) {
      return Role.SETTING;
    } else if (isOfModel(variable)) {
      return ofModel(variable, updates);
    } else if (isOwnStep() && !step.writes(variable) && feedsOnlyOtherWeights(variable)) {
      return Role.FROZEN;
    }
    return evidence.reachesWeights(variable)
        ? ofUpdate(variable, updates)
        : ofBystander(variable, updates);
  }

  /** Returns whether a frozen variable is a setting once the program builds an op to write it. */
  boolean steers(Var variable) {
    return !weights.all().contains(variable)
        && evidence.reachesWeights(variable)
        && !isOfModel(variable);
  }

  /** Returns whether a variable is a setting if the learning rate turns out to depend on it. */
  boolean maySetRate(Var variable) {
    return !evidence.learns(variable) && (Evidence.isNumber(variable) || !isOfModel(variable));
  }

  /** The program may yet build the ops that write it. */
  private Role ofUnwritten(Var variable) {
    if (evidence.holdsGradients(variable) && evidence.startsAtZero(variable)) {
      return Role.ACCUMULATOR;
    } else if (isOwnStep()
        && Evidence.isNumber(variable)
        && evidence.isReadByStep(variable)
        && steers(variable)) {
      return Role.SETTING;
    }
    boolean isUnused = !evidence.reachesWeights(variable) && !evidence.isReadByModel(variable);
    return isUnused && isMetricByName(variable) ? Role.METRIC : Role.FROZEN;
  }

  /**
   * A number that is stored from outside the step, or that a model's step takes from a schedule.
   */
  private boolean isSetByProgram(Var variable) {
    return Evidence.isNumber(variable)
        && evidence.isOnlyReplaced(variable)
        && !evidence.learns(variable)
        && (isOwnStep() || !step.writes(variable))
        && !(evidence.updatesOf(variable).equals(Set.of(WriteKind.CLEAR))
            && Names.isOfMetric(variable));
  }

  /**
   * An optimizer may be given gradients and no loss. What goes through a layer is then the model.
   */
  private boolean isOfModel(Var variable) {
    return evidence.isReadByModel(variable)
        || (!isOwnStep()
            && evidence.reachesWeights(variable)
            && !evidence.isDirectlyInUpdate(variable)
            && !Evidence.isNumber(variable));
  }

  private Role ofModel(Var variable, Set<WriteKind> updates) {
    boolean mayBeWeight =
        isOwnStep() && !records.isNotTrainable(variable) && updates.equals(Set.of(WriteKind.ADD));
    if (mayBeWeight || ForwardPass.isRecurrent(step.flow.of(variable))) {
      summary.unsure.add(variable);
    }
    return Role.STATISTIC;
  }

  /** It has a part in the update of the weights, and none in the forward pass. */
  private Role ofUpdate(Var variable, Set<WriteKind> updates) {
    boolean startsOver =
        isCount(updates)
            && (updates.contains(WriteKind.CLEAR) || updates.contains(WriteKind.REPLACE));
    if (!evidence.learns(variable)) {
      return startsOver && evidence.isDirectlyInUpdate(variable) ? Role.ACCUMULATOR : Role.SETTING;
    } else if (!isOwnStep()) {
      return startsOver ? Role.ACCUMULATOR : Role.STATISTIC;
    } else if (evidence.iteratesOnWeights(variable)) {
      return Role.STATISTIC;
    }
    return startsOver || !step.writes(variable) || evidence.isClearedByStep(variable)
        ? Role.ACCUMULATOR
        : Role.SLOT;
  }

  private boolean feedsOnlyOtherWeights(Var variable) {
    List<Var> fed = evidence.weightsFedBy(variable);
    return !fed.isEmpty() && fed.stream().noneMatch(weights.own()::contains);
  }

  /** It is written, and reaches no weight. */
  private Role ofBystander(Var variable, Set<WriteKind> updates) {
    if (isOwnStep() && step.writes(variable)) {
      if (evidence.isReported(variable)) {
        return Role.METRIC;
      } else if (evidence.followsWeight(variable)) {
        // It is the optimizer's moving average of a weight.
        return Role.SLOT;
      }
    }
    if (updates.contains(WriteKind.BLEND)) {
      return Role.STATISTIC;
    }
    boolean modelDoesWithout =
        Writers.isLoaded(variable) && (!step.serving.isEmpty() || records.leavesOut(variable));
    if ((isCount(updates) && modelDoesWithout) || isMetricByName(variable)) {
      return Role.METRIC;
    } else if (isCount(updates)) {
      summary.unsure.add(variable);
    }
    return Role.STATISTIC;
  }

  private boolean isMetricByName(Var variable) {
    boolean isOne = Names.isOfMetric(variable);
    if (isOne) {
      summary.metricsByName.add(variable);
    }
    return isOne;
  }

  private static boolean isCount(Set<WriteKind> updates) {
    return updates.contains(WriteKind.ADD) && !updates.contains(WriteKind.BLEND);
  }

  private boolean isOwnStep() {
    return weights.areOfOwnStep();
  }
}
