package io.flotilla.internal.roles;

import static java.util.stream.Collectors.toSet;

import com.google.common.base.Suppliers;
import io.flotilla.Role;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.Writers;
import io.flotilla.transport.internal.group.Loggers;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;

/** Finds the variables that reach a loss, and that an optimizer must not take for weights. */
public final class Untrained {
  private static final Logger log = Loggers.of(Untrained.class);

  private Untrained() {}

  /** Returns those that the user or Keras has frozen, and the model's statistics. */
  public static Set<Var> of(Graph graph, Operand<?> loss, Overrides overrides) {
    List<GraphOperation> forward = Ancestors.byData(List.of(loss));
    Set<GraphOperation> calls =
        forward.stream().filter(op -> Functions.runsFunctions(op.type())).collect(toSet());
    Records records = new Records(graph, Handles.of(graph));
    Supplier<Flow> flow = Suppliers.memoize(() -> new Flow(graph));
    Set<Var> found = new HashSet<>();
    List<String> byName = new ArrayList<>();
    List<Var> variables = forward.stream().filter(Var::isVariable).map(Var::new).toList();
    for (Var variable : variables) {
      if (overrides.roleOf(variable).equals(Optional.of(Role.WEIGHT))) {
        continue;
      }
      boolean isListed = records.isTrainable(variable);
      if (overrides.forbidsTraining(variable)
          || records.isNotTrainable(variable)
          || !Writers.within(calls, variable).isEmpty()
          || (!isListed && isMovingAverage(variable, flow))) {
        found.add(variable);
      } else if (Names.isOfMovingStatistic(variable)
          && isFromPython(variable)
          && (!isListed || isInBatchNorm(variable, flow.get()))) {
        found.add(variable);
        byName.add(variable.name());
      }
    }
    warnIfFreezingIsUnknown(
        variables.stream().filter(Var::isFloat).filter(records::mayHideFreezing).toList(),
        overrides);
    if (!byName.isEmpty()) {
      log.warn(
          "Only their names say that {} are statistics, so they are not trained. The builder's role"
              + " overrules that.",
          Summary.some(byName));
    }
    return found;
  }

  /**
   * A user who has named one of these variables has taken over the choice of what is trained. To
   * refuse the others would break the programs whose models have nothing frozen.
   */
  private static void warnIfFreezingIsUnknown(List<Var> unlisted, Overrides overrides) {
    if (!unlisted.isEmpty() && unlisted.stream().noneMatch(overrides::speakOf)) {
      log.warn(
          "The model does not say which of {} are frozen, since tf.saved_model.save leaves that out"
              + " for Keras 3, so ALL of them are trained. Write it with model.export instead. Or"
              + " name the frozen ones in the builder's freezeMatching, or give any one of them the"
              + " role WEIGHT if none is frozen.",
          Summary.some(unlisted.stream().map(Var::name).toList()));
    }
  }

  /** A loaded model may hold the updates of its batch norm, which serving does not run. */
  private static boolean isMovingAverage(Var variable, Supplier<Flow> flow) {
    if (Writers.updating(variable).isEmpty() || !Writers.isLoaded(variable)) {
      return false;
    }
    Node node = flow.get().of(variable);
    return WriteKind.of(node).equals(Set.of(WriteKind.BLEND))
        && node.writers.stream().noneMatch(Node::isFusedUpdate)
        && !Flow.upstream(node.writers, Flow.Path.VALUE, Flow.ONE_STEP).where(Node::mixes).isEmpty()
        && !ForwardPass.isRecurrent(node);
  }

  /** A name alone cannot outweigh a model's list. The layer must also divide by its deviation. */
  private static boolean isInBatchNorm(Var statistic, Flow flow) {
    GraphOperation variance = statistic.op().env().operation(Names.ofVarianceBeside(statistic));
    return variance != null
        && !Flow.downstream(flow.outputsOf(variance), Flow.Path.DIRECT, Flow.ONE_STEP)
            .where(node -> node.type.matches("Sqrt|Rsqrt"))
            .isEmpty();
  }

  private static boolean isFromPython(Var variable) {
    return Writers.isLoaded(variable)
        || variable.op().consumers().stream().anyMatch(op -> Functions.isCall(op.type()));
  }
}
