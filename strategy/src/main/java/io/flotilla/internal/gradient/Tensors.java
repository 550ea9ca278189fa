package io.flotilla.internal.gradient;

import static java.util.Objects.requireNonNull;

import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;

/** What differentiation does with tensors of any type, lists and variables' handles among them. */
final class Tensors {
  private static final int REFERENCE = DataType.DT_FLOAT_REF_VALUE - DataType.DT_FLOAT_VALUE;

  private Tensors() {}

  /** Returns a tensor's type, which for a plain variable is that of its value. */
  static DataType typeOf(Operand<?> tensor) {
    return requireNonNull(DataType.forNumber(tensor.asOutput().dataType().getNumber() % REFERENCE));
  }

  static boolean isResource(Operand<?> tensor) {
    return typeOf(tensor) == DataType.DT_RESOURCE;
  }

  static boolean mayHaveGradient(Operand<?> tensor) {
    return switch (typeOf(tensor)) {
      case DT_FLOAT,
          DT_DOUBLE,
          DT_HALF,
          DT_BFLOAT16,
          DT_COMPLEX64,
          DT_COMPLEX128,
          DT_VARIANT,
          DT_RESOURCE ->
          true;
      default -> false;
    };
  }

  static List<Output<?>> inputsOf(GraphOperation op) {
    return op.inputs().stream().<Output<?>>map(Operand::asOutput).toList();
  }

  static List<Output<?>> outputsOf(GraphOperation op) {
    return List.of(op.outputList(0, op.numOutputs()));
  }

  /** Returns the op that made a handle, which identities and loops only pass on. */
  static GraphOperation originOf(Output<?> handle) {
    GraphOperation op = Ancestors.producer(handle);
    return op.type().matches("IdentityN?") || Loops.isLoop(op.type())
        ? originOf(op.input(handle.index()))
        : op;
  }

  /** Returns the variable that a tensor is the handle of. */
  static Optional<Var> variableOf(Output<?> tensor) {
    return isResource(tensor)
        ? Optional.of(originOf(tensor)).filter(Var::isVariable).map(Var::new)
        : Optional.empty();
  }

  /** Returns the shape of a gradient by a tensor. */
  static Shape gradientShape(Output<?> tensor) {
    return variableOf(tensor).map(Var::shape).orElseGet(tensor::shape);
  }

  /** Returns the gradient by a tensor that nothing depends on. */
  static Output<?> zeroGradient(Ops tf, Output<?> tensor) {
    if (!isResource(tensor)) {
      return tf.zerosLike(Var.untyped(tensor)).asOutput();
    }
    Var variable =
        variableOf(tensor)
            .orElseThrow(() ->
                new IllegalArgumentException(
                    "A gradient flows to the handle '%s', whose variable is not known"
                        .formatted(tensor.op().name())));
    return tf.zerosLike(tf.readVariableOp(tensor, variable.type())).asOutput();
  }

  /** Makes one tensor of several. */
  static Output<?> pack(Ops tf, List<Output<?>> tensors) {
    return tensors.isEmpty()
        ? new OpFactory(tf).add("OptionalNone", Map.of(), tensors).output(0)
        : new OpFactory(tf)
            .add("OptionalFromValue", Map.of("Toutput_types", Attributes.typesOf(tensors)), tensors)
            .output(0);
  }

  /** Takes apart what {@link #pack} has made of tensors like these. */
  static List<Output<?>> unpack(Ops tf, Output<?> packed, List<Output<?>> like) {
    if (like.isEmpty()) {
      return List.of();
    }
    Map<String, AttrValue> attributes =
        Map.of(
            "output_types",
            Attributes.typesOf(like),
            "output_shapes",
            Attributes.shapes(like.stream().map(Output::shape).toList()));
    return outputsOf(new OpFactory(tf).add("OptionalGetValue", attributes, List.of(packed)));
  }

  /** Returns a scope whose ops wait for some others. */
  static Ops after(Ops tf, Collection<GraphOperation> ops) {
    return ops.isEmpty() ? tf : tf.withControlDependencyOps(List.copyOf(ops));
  }
}
