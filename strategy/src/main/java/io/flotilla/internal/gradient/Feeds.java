package io.flotilla.internal.gradient;

import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.OpFactory;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.OperationBuilder;
import org.tensorflow.Output;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt32;

/**
 * Lets a value that is fed for an output of a loaded call reach the ops that take the call's copy.
 *
 * <p>A feed reaches only the ops that take the tensor itself, and those make the call run if it is
 * not fed. No op can ask which is the case, but Grappler knows: it infers the rank of a tensor only
 * if that is not fed. So the ops take a choice between the original and the copy, which goes by the
 * length of the original's shape joined with a vector that is shorter than it declares. Where
 * Grappler knows the rank, it trusts the declared length, picks the copy and prunes the original.
 * Everywhere else the true length picks the original, which at worst costs time.
 */
final class Feeds {
  /** The attribute of the ops that must go on taking the original, also in an exported graph. */
  private static final String MARK = "_flotilla_takes_original";

  private final Ops tf;
  private final OpFactory factory;

  /** It declares two elements, and has one. */
  private final Operand<TInt32> shortVector;

  Feeds(Ops tf) {
    this.tf = tf;
    factory = new OpFactory(tf);
    Operand<TInt32> zero = factory.add("Unique", Map.of(), List.of(tf.array(0, 0))).output(0);
    shortVector = tf.placeholderWithDefault(zero, Shape.of(2));
  }

  /** Returns what is fed for a tensor, or else its copy. */
  Output<?> orElse(Output<?> original, Output<?> copy) {
    if (Tensors.isResource(original) || Tensors.typeOf(original) == DataType.DT_VARIANT) {
      return copy;
    }
    Operand<TInt32> shape =
        marked(factory.start("Shape", "Shape", Map.of(), List.of(original))).output(0);
    Operand<TInt32> joined = tf.concat(List.of(shape, shortVector), tf.constant(0));
    Operand<TBool> isFed =
        tf.math.equal(tf.math.sub(tf.size(joined), tf.size(shape)), tf.constant(1));
    return marked(factory.start("Select", "Select", Map.of(), List.of(isFed, original, copy)))
        .output(0);
  }

  /** Returns an op that waits for a call itself, and not for its copy. */
  GraphOperation after(GraphOperation call) {
    return marked(factory.start("NoOp", "NoOp", Map.of(), List.of()).addControlInput(call));
  }

  /** Returns the copy that a tensor from {@link #orElse} has, to which its gradient goes. */
  static Optional<Output<?>> copyBehind(Output<?> tensor) {
    GraphOperation op = Ancestors.producer(tensor);
    return op.type().equals("Select") && takesOriginal(op)
        ? Optional.of(op.input(2))
        : Optional.empty();
  }

  static boolean takesOriginal(GraphOperation op) {
    return Attributes.text(op, MARK).isPresent();
  }

  private static GraphOperation marked(OperationBuilder op) {
    return (GraphOperation) op.setAttr(MARK, true).build();
  }
}
