package io.flotilla.internal.graph;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Iterables;
import com.google.common.graph.SuccessorsFunction;
import com.google.common.graph.Traverser;
import java.util.List;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;

/** Lists some ops with all that they need. Outside loops, each comes after those that it needs. */
public final class Ancestors {
  private Ancestors() {}

  /** Follows the tensors only. */
  public static List<GraphOperation> byData(List<? extends Op> ops) {
    return by(Ancestors::producers, ops);
  }

  /** Follows control dependencies too. */
  public static List<GraphOperation> all(List<? extends Op> ops) {
    return by(op -> Iterables.concat(producers(op), op.controlInputs()), ops);
  }

  /** Follows the given edges. */
  public static List<GraphOperation> by(
      SuccessorsFunction<GraphOperation> needs, List<? extends Op> ops) {
    return of(needs, ops.stream().map(op -> (GraphOperation) op.op()).toList());
  }

  /** Follows the given edges from ops of the graph itself. */
  public static List<GraphOperation> of(
      SuccessorsFunction<GraphOperation> needs, List<GraphOperation> ops) {
    return ImmutableList.copyOf(Traverser.forGraph(needs).depthFirstPostOrder(ops));
  }

  /** Returns the op of each of an op's inputs. */
  public static List<GraphOperation> producers(GraphOperation op) {
    return op.inputs().stream().map(Ancestors::producer).toList();
  }

  /** Returns the op that computes a tensor. */
  public static GraphOperation producer(Operand<?> tensor) {
    return (GraphOperation) tensor.op();
  }
}
