package io.flotilla.internal.gradient;

import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.List;
import java.util.Map;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Unique;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TInt32;

/**
 * The ops on lists of tensors of one type, and their gradients. The gradient by a list is a list of
 * the same length, in which an element that was never set stands for zeros.
 */
final class TensorLists {
  private final Ops tf;
  private final DataType type;

  TensorLists(Ops tf, DataType type) {
    this.tf = tf;
    this.type = type;
  }

  /** Returns whether an op makes or takes a list. */
  static boolean handles(GraphOperation op) {
    return op.type().startsWith("TensorList");
  }

  /** Returns the gradients by an op's inputs, given those by its outputs. */
  static Map<Integer, Output<?>> gradients(
      Ops tf, GraphOperation op, Map<Integer, Output<?>> byOutput) {
    DataType type =
        op.type().equals("TensorListResize")
            ? DataType.DT_INVALID
            : op.attributes().getAttrType("element_dtype");
    TensorLists lists = new TensorLists(tf, type);
    Output<?> first =
        byOutput.containsKey(0) ? byOutput.get(0) : Tensors.zeroGradient(tf, op.output(0));
    if (op.type().equals("TensorListPopBack")) {
      return Map.of(
          0,
          lists.push(
              first,
              byOutput.containsKey(1) ? byOutput.get(1) : Tensors.zeroGradient(tf, op.output(1))));
    }
    return lists.gradients(op, first);
  }

  Output<?> empty() {
    return output("EmptyTensorList", anyShape(), tf.constant(-1));
  }

  Output<?> push(Output<?> list, Output<?> element) {
    return output("TensorListPushBack", list, element);
  }

  /** Its outputs are the shorter list and the element. */
  GraphOperation pop(Output<?> list) {
    return add("TensorListPopBack", list, anyShape());
  }

  private Map<Integer, Output<?>> gradients(GraphOperation op, Output<?> dy) {
    Output<?> x = op.input(0);
    return switch (op.type()) {
      case "TensorListStack" -> Map.of(0, output("TensorListFromTensor", dy, anyShape()));
      case "TensorListFromTensor" -> Map.of(0, output("TensorListStack", dy, shapeOfRows(x)));
      case "TensorListGetItem" -> Map.of(0, output("TensorListSetItem", zeros(x), op.input(1), dy));
      case "TensorListSetItem" -> setItem(op, dy);
      case "TensorListPushBack" -> {
        GraphOperation pop = add("TensorListPopBack", dy, tf.shape(op.input(1)));
        yield Map.of(0, pop.output(0), 1, pop.output(1));
      }
      case "TensorListGather" -> {
        Unique<TInt32, TInt32> indices = tf.unique(op.input(1).expect(TInt32.class), tf.array(0));
        Operand<?> sums =
            tf.math.unsortedSegmentSum(Var.untyped(dy), indices.idx(), tf.size(indices.y()));
        yield Map.of(0, output("TensorListScatterIntoExistingList", zeros(x), sums, indices.y()));
      }
      case "TensorListScatter", "TensorListScatterV2" ->
          Map.of(0, output("TensorListGather", dy, op.input(1), shapeOfRows(x)));
      case "TensorListScatterIntoExistingList" -> {
        Output<?> rows = output("TensorListGather", dy, op.input(2), shapeOfRows(op.input(1)));
        yield Map.of(
            0,
            asLongAs(x, output(op.type(), dy, tf.zerosLike(Var.untyped(rows)), op.input(2))),
            1,
            rows);
      }
      case "TensorListResize" -> Map.of(0, asLongAs(x, dy));
      case "TensorListConcat", "TensorListConcatV2" ->
          Map.of(0, output("TensorListSplit", dy, anyShape(), op.output(1)));
      case "TensorListSplit" -> {
        Operand<TInt32> shape = tf.concat(List.of(tf.array(-1), shapeOfRows(x)), tf.constant(0));
        yield Map.of(0, output("TensorListConcatV2", dy, shape, op.input(2)));
      }
      default ->
          throw new IllegalArgumentException(
              "The %s '%s' has no gradient".formatted(op.type(), op.name()));
    };
  }

  private Map<Integer, Output<?>> setItem(GraphOperation op, Output<?> dy) {
    Output<?> element = output("TensorListGetItem", dy, op.input(1), tf.shape(op.input(2)));
    // This comes after the element has been taken, and so can change the list in place.
    Output<?> rest =
        new TensorLists(tf.withControlDependencies(element), type)
            .output(op.type(), dy, op.input(1), tf.zerosLike(Var.untyped(element)));
    boolean grows = op.attributes().getAttrBool("resize_if_index_out_of_bounds");
    return Map.of(0, grows ? asLongAs(op.input(0), rest) : rest, 2, element);
  }

  private Output<?> zeros(Output<?> like) {
    return output("TensorListReserve", anyShape(), output("TensorListLength", like));
  }

  private Output<?> asLongAs(Output<?> like, Output<?> list) {
    return output("TensorListResize", list, output("TensorListLength", like));
  }

  private Operand<TInt32> shapeOfRows(Output<?> tensor) {
    return tf.slice(tf.shape(tensor), tf.array(1), tf.array(-1));
  }

  private Operand<TInt32> anyShape() {
    return tf.constant(-1);
  }

  private Output<?> output(String op, Operand<?>... inputs) {
    return add(op, inputs).output(0);
  }

  private GraphOperation add(String op, Operand<?>... inputs) {
    return new OpFactory(tf)
        .add(op, Map.of("element_dtype", Attributes.type(type)), List.of(inputs));
  }
}
