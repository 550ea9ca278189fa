package io.flotilla.internal.bridge;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.ListMultimap;
import com.google.common.collect.MultimapBuilder;
import com.google.common.collect.Multimaps;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.capi.HostTensor;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.family.TType;

/**
 * One input of an exchange op: a variable's tensor, or those of many that a device packs into one.
 * TensorFlow runs each transfer between devices in every step, even in a branch that is skipped, so
 * their number must not grow with that of the variables.
 *
 * <p>Skipped ops cost a little too. So tensors that differ only in their first dimension are joined
 * as they are, and only those blocks are flattened.
 */
final class Bucket {
  /** A tensor of this many bytes is not worth a copy on its device. */
  private static final long LARGE = 32L << 20;

  private static final long CAPACITY = 256L << 20;

  private record Kind(String device, DataType type) {}

  /** The tensors, in the order of their bytes. */
  final List<VariableTensor> members;

  private final List<List<VariableTensor>> blocks;
  private final int[] lengths;

  private Bucket(List<VariableTensor> tensors) {
    ListMultimap<Object, VariableTensor> byRow =
        MultimapBuilder.linkedHashKeys().arrayListValues().build();
    for (VariableTensor tensor : tensors) {
      Shape shape = tensor.shape();
      byRow.put(shape.numDimensions() > 0 ? shape.tail().toString() : tensor.variable(), tensor);
    }
    blocks = List.copyOf(Multimaps.asMap(byRow).values());
    members = blocks.stream().flatMap(List::stream).toList();
    lengths = members.stream().mapToInt(tensor -> (int) bytesOf(tensor)).toArray();
  }

  /** Deals tensors into buckets. One in host memory has a bucket of its own, and is not copied. */
  static List<Bucket> of(List<VariableTensor> tensors) {
    List<List<VariableTensor>> all = new ArrayList<>();
    Map<Kind, List<VariableTensor>> filling = new HashMap<>();
    Map<Kind, Long> filled = new HashMap<>();
    for (VariableTensor tensor : tensors) {
      long bytes = bytesOf(tensor);
      if (bytes <= 0 || bytes >= LARGE || Placement.isOnHost(tensor.variable())) {
        all.add(List.of(tensor));
        continue;
      }
      Kind kind =
          new Kind(Placement.deviceOf(tensor.variable()), tensor.value().asOutput().dataType());
      if (filled.merge(kind, bytes, Long::sum) > CAPACITY || !filling.containsKey(kind)) {
        filled.put(kind, bytes);
        filling.put(kind, new ArrayList<>());
        all.add(filling.get(kind));
      }
      requireNonNull(filling.get(kind)).add(tensor);
    }
    return all.stream().map(Bucket::new).toList();
  }

  boolean inPlace() {
    return members.get(0).inPlace();
  }

  /** Adds the ops that make one tensor of the members. */
  Operand<TType> pack(Ops scope) {
    if (members.size() == 1) {
      return members.get(0).value();
    }
    Ops tf = members.get(0).variable().beside(scope);
    List<Operand<TType>> flat = new ArrayList<>();
    for (List<VariableTensor> block : blocks) {
      Operand<TType> whole = concat(tf, block.stream().map(VariableTensor::value).toList());
      flat.add(reshape(tf, whole, shapeOf(block), Shape.of(shapeOf(block).size())));
    }
    return concat(tf, flat);
  }

  /** Adds the ops that undo {@link #pack}, and returns the tensor of each variable. */
  Map<Var, Operand<TType>> unpack(Ops scope, Operand<TType> packed) {
    if (members.size() == 1) {
      return Map.of(members.get(0).variable(), packed);
    }
    Ops tf = members.get(0).variable().beside(scope);
    Map<Var, Operand<TType>> values = new HashMap<>();
    List<? extends Operand<TType>> flat =
        split(tf, packed, blocks.stream().mapToLong(block -> shapeOf(block).size()).toArray());
    for (int b = 0; b < blocks.size(); b++) {
      List<VariableTensor> block = blocks.get(b);
      Shape shape = shapeOf(block);
      List<? extends Operand<TType>> parts =
          split(tf, reshape(tf, flat.get(b), Shape.of(shape.size()), shape), rowsOf(block));
      for (int i = 0; i < block.size(); i++) {
        values.put(block.get(i).variable(), parts.get(i));
      }
    }
    return Collections.unmodifiableMap(values);
  }

  /** Returns the part of the bucket's memory that belongs to each member. */
  List<HostTensor> slice(HostTensor memory) {
    if (members.size() == 1) {
      return List.of(memory);
    }
    List<HostTensor> slices = new ArrayList<>();
    int at = 0;
    for (int length : lengths) {
      slices.add(
          new HostTensor(slice(memory.input(), at, length), slice(memory.output(), at, length)));
      at += length;
    }
    checkState(at == memory.in().capacity(), "A variable no longer has its declared shape");
    return Collections.unmodifiableList(slices);
  }

  private static List<ByteBuffer> slice(List<ByteBuffer> side, int at, int length) {
    return side.isEmpty()
        ? side
        : List.of(side.get(0).slice(at, length).order(ByteOrder.nativeOrder()));
  }

  /** Returns no more than zero for a tensor that cannot be packed on every device. */
  private static long bytesOf(VariableTensor tensor) {
    long elements = tensor.shape().size();
    return switch (tensor.value().asOutput().dataType()) {
      case DT_HALF, DT_BFLOAT16 -> 2 * elements;
      case DT_FLOAT -> 4 * elements;
      case DT_DOUBLE -> 8 * elements;
      default -> 0;
    };
  }

  private static Shape shapeOf(List<VariableTensor> block) {
    Shape first = block.get(0).shape();
    return block.size() == 1 ? first : first.tail().prepend(Arrays.stream(rowsOf(block)).sum());
  }

  private static long[] rowsOf(List<VariableTensor> block) {
    return block.stream()
        .map(VariableTensor::shape)
        .mapToLong(shape -> shape.isScalar() ? 1 : shape.get(0))
        .toArray();
  }

  private static Operand<TType> concat(Ops tf, List<Operand<TType>> parts) {
    return parts.size() == 1 ? parts.get(0) : tf.concat(parts, tf.constant(0));
  }

  private static List<? extends Operand<TType>> split(Ops tf, Operand<TType> whole, long[] rows) {
    return rows.length == 1
        ? List.of(whole)
        : tf.splitV(whole, Placement.lengths(tf, rows), tf.constant(0), (long) rows.length)
            .output();
  }

  private static Operand<TType> reshape(Ops tf, Operand<TType> tensor, Shape from, Shape to) {
    return from.equals(to) ? tensor : tf.reshape(tensor, Placement.lengths(tf, to.asArray()));
  }
}
