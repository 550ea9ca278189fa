package io.flotilla.internal.roles;

import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.toSet;

import com.google.common.collect.Iterables;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.Writers;
import io.flotilla.internal.roles.Flow.Path;
import io.flotilla.internal.roles.Flow.Region;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;

/** What the flow of data says about the variables that are not weights, once those are known. */
final class Evidence {
  private final Step step;
  private final Flow flow;
  private final ForwardPass forward;
  private final ForwardPass serving;
  private final Region toUpdate;
  private final Region toUpdateInStep;
  private final Region directlyToUpdate;
  private final Region fromWeights;
  private final Region fromData;
  private final Region fromMixedData;
  private final Region directlyFromWeights;
  private final Set<Node> gradientTerms = new HashSet<>();
  private final Set<Node> weights;

  /**
   * Looks at a step.
   *
   * @param updates the gradients that it applies, or else its writes to the weights
   * @param losses those whose inputs are the batch, beside the inputs of the updates
   */
  Evidence(
      Step step,
      ForwardPass forward,
      Collection<Var> weights,
      List<Node> updates,
      List<Node> losses) {
    this.step = step;
    this.forward = forward;
    flow = step.flow;
    this.weights = weights.stream().map(flow::of).collect(toSet());
    serving = new ForwardPass(step.serving, step.fromBatch);
    toUpdate = Flow.upstream(updates, Path.ANY, Flow.ALL_STEPS);
    toUpdateInStep = Flow.upstream(updates, Path.ANY, Flow.ONE_STEP);
    directlyToUpdate = Flow.upstream(updates, Path.DIRECT, Flow.ONE_STEP);
    fromWeights = Flow.downstream(this.weights, Path.VALUE, Flow.ALL_STEPS);
    directlyFromWeights = Flow.downstream(this.weights, Path.DIRECT, Flow.ONE_STEP);
    List<Node> ends = new ArrayList<>(flow.where(node -> node.isWrite() && step.runs(node.op)));
    ends.addAll(updates);
    ends.addAll(losses);
    fromData =
        Flow.downstream(
            Flow.upstream(ends, Path.ANY, Flow.ONE_STEP).where(Node::isInput),
            Path.VALUE,
            Flow.ALL_STEPS);
    fromMixedData = Flow.downstream(fromData.where(Node::mixes), Path.VALUE, Flow.ALL_STEPS);
  }

  /** Notes the variables that are terms of the gradient of a weight, or that hold its like. */
  void findTerms(Map<Var, ? extends Operand<?>> gradients, List<Node> computed) {
    Region ofWeights = Flow.downstream(weights, Path.VALUE, Flow.ONE_STEP);
    gradients.forEach((weight, gradient) ->
        gradientTerms.addAll(
            Flow.search(List.of(flow.of(gradient)), node -> termsOf(node, ofWeights))
                .where(node ->
                    node.variable != null
                        && node.variable.shape().size() == weight.shape().size())));
    Flow.downstream(computed, Path.DIRECT, Flow.ONE_STEP).where(Node::isWrite).stream()
        .flatMap(write -> write.written.stream())
        .filter(variable -> WriteKind.of(variable).contains(WriteKind.ADD))
        .forEach(gradientTerms::add);
  }

  /** In a product of a gradient and something else, such as a mask, only the first is a term. */
  private static Iterable<Node> termsOf(Node node, Region ofWeights) {
    if (node.mixes()) {
      return List.of();
    } else if (node.isWrite()) {
      return node.written;
    } else if (node.type.contains("Div")) {
      return node.values.subList(0, 1);
    }
    return node.type.startsWith("Mul") && ofWeights.hasAny(node.values)
        ? Iterables.filter(node.values, ofWeights::has)
        : node.values;
  }

  /** Returns whether a variable is a term of a gradient, and no part of the loss. */
  boolean holdsGradients(Var variable) {
    return gradientTerms.contains(flow.of(variable)) && !forward.has(flow.of(variable));
  }

  /** Returns whether a variable has any effect on the update of a weight, now or later. */
  boolean reachesWeights(Var variable) {
    return toUpdate.has(flow.of(variable));
  }

  /** Returns whether it has that effect in the very step that reads it. */
  boolean isReadByStep(Var variable) {
    return toUpdateInStep.has(flow.of(variable));
  }

  /** Returns whether a variable is in an update as it is, and not by way of a layer. */
  boolean isDirectlyInUpdate(Var variable) {
    return directlyToUpdate.has(flow.of(variable));
  }

  /**
   * Returns whether the model computes with a variable. A number that only scales the loss is no
   * part of the model.
   */
  boolean isReadByModel(Var variable) {
    Node node = flow.of(variable);
    return serving.reads(node)
        || (forward.reads(node)
            && reachesWeights(variable)
            && (!isNumber(variable) || forward.mixes(node)));
  }

  /** Returns whether a variable is among the step's results. */
  boolean isReported(Var variable) {
    return forward.has(flow.of(variable));
  }

  /**
   * Returns whether the values that are written to a variable come from the batch or the weights. A
   * number that is fed and then simply stored does not count.
   */
  boolean learns(Var variable) {
    Node node = flow.of(variable);
    return fromWeights.hasAny(node.writers)
        || fromMixedData.hasAny(node.writers)
        || (fromData.hasAny(node.writers) && !(isNumber(variable) && isOnlyReplaced(variable)));
  }

  /** Returns whether a variable is refined with no gradient, as by spectral normalization. */
  boolean iteratesOnWeights(Var variable) {
    Node node = flow.of(variable);
    return !step.fromBatch.hasAny(node.writers) && ForwardPass.isRecurrent(node);
  }

  /** Returns whether a weight is written to a variable, or blended into it. */
  boolean followsWeight(Var variable) {
    return directlyFromWeights.hasAny(flow.of(variable).writers);
  }

  /** Returns whether no write to a variable keeps anything of its old value. */
  boolean isOnlyReplaced(Var variable) {
    return Set.of(WriteKind.REPLACE, WriteKind.CLEAR).containsAll(updatesOf(variable));
  }

  Set<WriteKind> updatesOf(Var variable) {
    return WriteKind.of(flow.of(variable));
  }

  boolean isClearedByStep(Var variable) {
    Node node = flow.of(variable);
    return WriteKind.of(node, node.writers.stream().filter(write -> step.runs(write.op)).toList())
        .contains(WriteKind.CLEAR);
  }

  /** Returns whether an integer adds up something of the batch, only for the step to report it. */
  boolean countsForReport(Var variable) {
    return isReported(variable)
        && !reachesWeights(variable)
        && step.fromBatch.hasAny(
            flow.of(variable).writers.stream().flatMap(write -> write.values.stream()).toList());
  }

  boolean startsAtZero(Var variable) {
    List<GraphOperation> initializers = Writers.initializers(variable);
    return !initializers.isEmpty()
        && initializers.stream()
            .allMatch(
                op -> op.type().startsWith("Assign") && WriteKind.isZero(flow.of(op.input(1))));
  }

  /** Returns whether only signatures that are not part of the step write a loaded variable. */
  boolean isWrittenOnlyByOtherSignatures(Var variable) {
    return flow.of(variable).writers.stream()
            .allMatch(write -> Functions.isCall(write.op.type()) && !step.runs(write.op))
        && Writers.isLoaded(variable);
  }

  /** Returns the weights in whose updates a slot has a part. */
  List<Var> weightsFedBy(Var slot) {
    return Flow.downstream(List.of(flow.of(slot)), Path.VALUE, other -> !weights.contains(other))
        .where(Node::isWrite)
        .stream()
        .flatMap(write -> write.written.stream())
        .filter(weights::contains)
        .map(weight -> requireNonNull(weight.variable))
        .toList();
  }

  static boolean isNumber(Var variable) {
    return variable.shape().size() == 1;
  }
}
