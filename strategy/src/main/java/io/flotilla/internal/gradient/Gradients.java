package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.stream.Collectors.toSet;

import com.google.common.collect.Streams;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.KerasWeights;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.Writers;
import io.flotilla.transport.internal.group.Loggers;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Predicate;
import org.slf4j.Logger;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.exceptions.TFInvalidArgumentException;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.op.Ops;

/** Differentiates a loss by those variables that reach it, of either kind, also through calls. */
public final class Gradients {
  private static final Logger log = Loggers.of(Gradients.class);

  private Gradients() {}

  /**
   * Returns a gradient for each variable that has one, in the order in which they were made.
   *
   * @param sparse the tables whose gradients a {@link RowGradient} must be able to take apart
   */
  public static List<GradAndVar<?>> of(
      Graph graph, Operand<?> loss, Predicate<Var> frozen, Set<Var> sparse) {
    checkArgument(
        loss.env().equals(graph),
        "The loss '%s' belongs to another graph than the optimizer",
        loss.op().name());
    Predicate<Var> trained =
        frozen.negate().and(isStatistic(graph, loss).negate()).and(Gradients::isTrainable);
    Ops tf = Ops.create(graph).withSubScope("backpropagation");
    GradientPaths paths = new GradientPaths(loss, trained);
    Set<GraphOperation> calls =
        paths.ops().stream().filter(op -> Functions.isCall(op.type())).collect(toSet());
    Operand<?> plain = calls.isEmpty() ? loss : new Inliner(graph, tf).inline(loss, calls);
    paths = calls.isEmpty() ? paths : new GradientPaths(plain, trained);
    paths.ops().forEach(Gradients::refuseLoop);
    paths.ops().forEach(op -> Lookups.warnIfCopied(op, sparse));
    Map<Var, Output<?>> gradients =
        !sparse.isEmpty() || Backpropagation.isNeeded(paths)
            ? new Backpropagation(graph, tf, paths).run(plain)
            : askTensorFlow(graph, plain, paths);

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
    tellOfLoadedVariables(pairs, Var.all(graph).stream().anyMatch(frozen));
    return pairs;
  }

  /** A stock optimizer leaves a Keras model alone, so a program that freezes nothing is warned. */
  private static void tellOfLoadedVariables(List<GradAndVar<?>> pairs, boolean someAreFrozen) {
    long loaded =
        pairs.stream().filter(pair -> Writers.isLoaded(Var.of(pair.getVariable()))).count();
    if (loaded > 0) {
      String line =
          ("Training %d variables, of which %d are the loaded model's. To leave those as they are,"
                  + " give their names to the builder's freezeMatching.")
              .formatted(pairs.size(), loaded);
      if (someAreFrozen) {
        log.info(line);
      } else {
        log.warn(line);
      }
    }
  }

  /** Picks Keras's weights that are not trainable, and those that the model's functions update. */
  private static Predicate<Var> isStatistic(Graph graph, Operand<?> loss) {
    Set<GraphOperation> calls =
        Ancestors.byData(List.of(loss)).stream()
            .filter(op -> Functions.isCall(op.type()))
            .collect(toSet());
    Set<Var> listed = calls.isEmpty() ? Set.of() : KerasWeights.notTrainable(graph);
    return variable -> listed.contains(variable) || !Writers.within(calls, variable).isEmpty();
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

  private static Map<Var, Output<?>> askTensorFlow(
      Graph graph, Operand<?> loss, GradientPaths paths) {
    List<Var> variables =
        Streams.stream(graph.operations())
            .filter(op -> paths.ops().contains(op) && Var.isVariable(op))
            .map(Var::new)
            .toList();
    Map<Var, Output<?>> gradients = new HashMap<>();
    try {
      if (!variables.isEmpty()) {
        Output<?>[] all =
            graph.addGradients(
                loss.asOutput(), variables.stream().map(Var::handle).toArray(Output<?>[]::new));
        for (int i = 0; i < all.length; i++) {
          gradients.put(variables.get(i), all[i]);
        }
      }
      return gradients;
    } catch (TensorFlowException | TFInvalidArgumentException e) {
      throw new IllegalArgumentException(
          "TensorFlow cannot differentiate '%s' by %s: %s"
              .formatted(
                  loss.op().name(),
                  variables.stream().map(Var::name).limit(10).toList(),
                  e.getMessage()),
          e);
    }
  }
}
