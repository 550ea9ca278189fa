package io.flotilla.internal.graph;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableSet;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.MultimapBuilder;
import com.google.common.graph.Traverser;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.Iterator;
import java.util.List;
import java.util.Set;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/** Differentiates a loss by those variables that reach it, of either kind. */
public final class Gradients {
  private static final ImmutableSet<String> BARRIERS =
      ImmutableSet.of("StopGradient", "PreventGradient", "Assign", "AssignAdd", "AssignSub");
  private static final String LOOKUP = "ResourceGather";

  private Gradients() {}

  /** Returns a gradient for each variable that has one, in the order in which they were made. */
  public static List<GradAndVar<?>> of(Graph graph, Operand<?> loss, Set<Var> frozen) {
    checkArgument(
        loss.env().equals(graph),
        "The loss '%s' belongs to another graph than the optimizer",
        loss.op().name());
    Set<GraphOperation> upstream = upstream((GraphOperation) loss.op());
    ListMultimap<Var, Output<?>> uses = MultimapBuilder.linkedHashKeys().arrayListValues().build();
    for (GraphOperation op : ImmutableList.copyOf(graph.operations())) {
      if (upstream.contains(op) && !frozen.contains(new Var(op))) {
        checkArgument(
            !op.type().equals("Variable"),
            "The variable '%s' has the obsolete op type Variable: make it a VariableV2",
            op.name());
        if (Var.isVariable(op) && isTrainable(new Var(op))) {
          uses.putAll(new Var(op), uses(new Var(op), upstream));
        }
      }
    }
    Iterator<Output<?>> gradients = differentiate(graph, loss, uses).iterator();
    List<GradAndVar<?>> pairs = new ArrayList<>();
    Ops tf = Ops.create(graph).withSubScope("lookup_gradients");
    for (Var variable : uses.keySet()) {
      List<Operand<TType>> terms = new ArrayList<>();
      for (Output<?> use : uses.get(variable)) {
        Output<?> gradient = gradients.next();
        if (!gradient.isClosed()) {
          terms.add(
              use.op().type().equals(LOOKUP)
                  ? scatter(variable.beside(tf), variable, use, gradient)
                  : Var.untyped(gradient));
        }
      }
      if (!terms.isEmpty()) {
        Operand<TType> sum =
            terms.size() == 1 ? terms.get(0) : variable.beside(tf).math.addN(terms);
        pairs.add(new GradAndVar<>(sum.asOutput(), variable.handle()));
      }
    }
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

  /** Returns the ops from which a gradient can flow. */
  private static Set<GraphOperation> upstream(GraphOperation loss) {
    return ImmutableSet.copyOf(
        Traverser.<GraphOperation>forGraph(
                op ->
                    BARRIERS.contains(op.type())
                        ? List.of()
                        : op.inputs().stream()
                            .filter(Gradients::carriesGradient)
                            .map(input -> (GraphOperation) input.op())
                            .toList())
            .breadthFirst(loss));
  }

  private static boolean carriesGradient(Operand<?> input) {
    String type = input.asOutput().dataType().name();
    return !type.contains("INT") && !type.contains("BOOL") && !type.contains("STRING");
  }

  /**
   * TensorFlow has no gradient for a lookup in a resource variable, so we take that of the lookup's
   * result.
   */
  private static List<Output<?>> uses(Var variable, Set<GraphOperation> upstream) {
    List<GraphOperation> users =
        variable.op().consumers().stream()
            .filter(upstream::contains)
            .sorted(Comparator.comparing(GraphOperation::name))
            .toList();
    if (users.stream().noneMatch(op -> op.type().equals(LOOKUP))) {
      return List.of(variable.handle());
    }
    for (GraphOperation op : users) {
      checkArgument(
          op.type().equals("ReadVariableOp")
              || (op.type().equals(LOOKUP) && op.attributes().getAttrInt("batch_dims") == 0),
          "The embedding '%s' cannot be trained through '%s': read it, and use Gather",
          variable.name(),
          op.name());
    }
    return users.stream().<Output<?>>map(op -> op.output(0)).toList();
  }

  private static Operand<TType> scatter(Ops tf, Var table, Output<?> lookup, Output<?> gradient) {
    Operand<TInt64> rows = tf.dtypes.cast(((GraphOperation) lookup.op()).input(1), TInt64.class);
    return tf.math.unsortedSegmentSum(
        Var.untyped(gradient), rows, tf.constant(table.shape().get(0)));
  }

  private static List<Output<?>> differentiate(
      Graph graph, Operand<?> loss, ListMultimap<Var, Output<?>> uses) {
    try {
      return uses.isEmpty()
          ? List.of()
          : List.of(graph.addGradients(loss.asOutput(), uses.values().toArray(Output<?>[]::new)));
    } catch (TensorFlowException e) {
      throw new IllegalArgumentException(
          "TensorFlow cannot differentiate '%s' by %s: %s"
              .formatted(
                  loss.op().name(),
                  uses.keySet().stream().map(Var::name).limit(10).toList(),
                  e.getMessage()),
          e);
    }
  }
}
