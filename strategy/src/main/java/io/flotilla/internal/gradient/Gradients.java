package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.stream.Collectors.toSet;

import com.google.common.collect.Streams;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Predicate;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.op.Ops;

/** Differentiates a loss by those variables that reach it, of either kind, also through calls. */
public final class Gradients {

  private Gradients() {}

  /**
   * Returns a gradient for each variable that has one, in the order in which they were made.
   *
   * @param sparse the tables whose gradients a {@link RowGradient} must be able to take apart
   */
  public static List<GradAndVar<?>> of(
      Graph graph, Operand<?> loss, Predicate<Var> mayTrain, Set<Var> sparse) {
    checkArgument(
        loss.env().equals(graph),
        "The loss '%s' belongs to another graph than the optimizer",
        loss.op().name());
    Predicate<Var> trained = mayTrain.and(Gradients::isTrainable);
    Ops tf = Ops.create(graph).withSubScope("backpropagation");
    GradientPaths paths = new GradientPaths(loss, trained);
    Set<GraphOperation> calls =
        paths.ops().stream().filter(op -> Functions.isCall(op.type())).collect(toSet());
    Operand<?> plain = calls.isEmpty() ? loss : new Inliner(graph, tf).inline(loss, calls);
    paths = calls.isEmpty() ? paths : new GradientPaths(plain, trained);
    paths.ops().forEach(Gradients::refuseLoop);
    paths.ops().forEach(op -> Lookups.warnIfCopied(op, sparse));
    Map<Var, Output<?>> gradients = new Backpropagation(graph, tf, paths).run(plain);
    List<GradAndVar<?>> pairs = new ArrayList<>();
    Streams.stream(graph.operations())
        .map(Var::new)
        .forEach(
            variable -> {
              Output<?> gradient = gradients.get(variable);
              if (gradient != null && !gradient.isClosed()) {
                pairs.add(new GradAndVar<>(Var.untyped(gradient).asOutput(), variable.handle()));
              }
            });
    checkArgument(
        !pairs.isEmpty(),
        "No variable that can be trained reaches the loss '%s'",
        loss.op().name());
    return pairs;
  }

  private static boolean isTrainable(Var variable) {
    checkArgument(
        !variable.dataType().name().contains("COMPLEX"),
        "The variable '%s' has the type %s, which cannot be trained",
        variable.name(),
        variable.dataType());
    return variable.isFloat();
  }

  /** TensorFlow aborts the process if it is asked for the gradient of some loops. */
  private static void refuseLoop(GraphOperation op) {
    checkArgument(
        !op.type().matches("(Ref)?(Enter|Exit)|(Stateless)?While"),
        "The loss depends on a trained variable through the loop '%s' (%s), as in an LSTM. Only"
            + " Python can build the gradient of a While loop: export the model with a train"
            + " signature and distribute that with LocalStep, or freeze the variables up to the"
            + " loop",
        op.name(),
        op.type());
  }
}
