package io.flotilla.internal.graph;

import com.google.common.collect.ImmutableSet;
import com.google.common.collect.Lists;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.proto.DataType;

/** Finds the tensors in which a step's batch meets the model, before anything random is applied. */
public final class BatchInputs {
  private static final int MOST = 4;
  private static final ImmutableSet<String> SOURCES =
      ImmutableSet.of("Placeholder", "IteratorGetNext", "IteratorGetNextSync");
  private static final ImmutableSet<String> SHAPES =
      ImmutableSet.of("Shape", "ShapeN", "Size", "Rank");

  private BatchInputs() {}

  /**
   * Returns a few of them. Each is computed in every run of the given ops. That would not hold for
   * the input of a frozen layer, because a program may feed that layer's output.
   */
  public static List<Operand<?>> of(List<? extends Op> step, List<Var> trained) {
    Set<GraphOperation> fromBatch = new HashSet<>();
    Set<GraphOperation> fromVariables = new HashSet<>(Lists.transform(trained, Var::op));
    // These are random, or may be skipped.
    Set<GraphOperation> unsteady = new HashSet<>();
    Set<Operand<?>> found = new LinkedHashSet<>();
    for (GraphOperation op : Ancestors.all(step)) {
      List<GraphOperation> inputs = Ancestors.producers(op);
      if (SOURCES.contains(op.type())) {
        fromBatch.add(op);
      } else if (inputs.stream().anyMatch(fromVariables::contains)) {
        fromVariables.add(op);
        op.inputs().stream()
            .filter(input -> fromBatch.contains(Ancestors.producer(input)) && isPlainData(input))
            .forEach(found::add);
      } else if (isUnsteady(op) || inputs.stream().anyMatch(unsteady::contains)) {
        unsteady.add(op);
      } else if (!SHAPES.contains(op.type()) && inputs.stream().anyMatch(fromBatch::contains)) {
        fromBatch.add(op);
      }
    }
    return found.stream().limit(MOST).toList();
  }

  private static boolean isUnsteady(GraphOperation op) {
    return op.type().matches("(Ref)?(Switch|Enter)|.*Random.*|TruncatedNormal|Multinomial")
        || Functions.runsFunctions(op.type())
        || op.numControlInputs() > 0;
  }

  private static boolean isPlainData(Operand<?> tensor) {
    DataType type = tensor.asOutput().dataType();
    return type != DataType.DT_RESOURCE
        && type != DataType.DT_VARIANT
        && !tensor.shape().isScalar();
  }
}
