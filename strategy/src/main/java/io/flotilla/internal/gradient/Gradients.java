package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.Graphs;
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

/** Differentiates a loss by the variables that reach it, also through calls, loops and branches. */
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
    StandIns standIns = StandIns.of(graph);
    Predicate<Var> trained =
        mayTrain.and(variable -> !standIns.isState(variable) && isTrainable(variable));
    Predicate<GraphOperation> isTrained = op -> Var.isVariable(op) && trained.test(new Var(op));
    Ops tf = Graphs.newScope(graph, "backpropagation");
    Library library = new Library(graph);
    List<Output<?>> ends = List.of(loss.asOutput());
    GradientPaths paths = new GradientPaths(graph, ends, isTrained);
    Takeover takeover = new Takeover(tf, library, ends);
    takeover.ofInlinedCalls();
    List<GraphOperation> calls =
        paths.ops().stream().filter(op -> Functions.isCall(op.type())).toList();
    for (GraphOperation call : calls) {
      library.effects.of(call).written().stream()
          .flatMap(i -> Tensors.variableOf(call.input(i)).stream())
          .filter(mayTrain.negate())
          .forEach(standIns::markState);
      takeover.ofCall(call);
    }
    if (!calls.isEmpty()) {
      paths = new GradientPaths(graph, ends, isTrained);
    }
    paths.ops().forEach(op -> Lookups.warnIfCopied(op, sparse));
    Backpropagation backpropagation = new Backpropagation(tf, library, paths);
    Ops ready = Tensors.after(tf, standIns.awaitedBy(loss.asOutput()));
    backpropagation.add(loss.asOutput(), ready.onesLike(Var.untyped(loss)));
    Map<GraphOperation, Output<?>> gradients = backpropagation.run();
    List<GradAndVar<?>> pairs = new ArrayList<>();
    graph
        .operations()
        .forEachRemaining(op -> {
          Output<?> gradient = gradients.get(op);
          if (gradient != null) {
            pairs.add(new GradAndVar<>(Var.untyped(gradient).asOutput(), new Var(op).handle()));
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
}
