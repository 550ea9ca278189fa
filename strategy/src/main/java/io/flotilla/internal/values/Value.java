package io.flotilla.internal.values;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.ByteOrder.LITTLE_ENDIAN;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.ByteBuffer;
import java.util.Arrays;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.annotation.TensorType;
import org.tensorflow.types.family.TType;

/**
 * A number, an array, a text or a tensor of the user's, as little-endian bytes.
 *
 * @param description its type and shape, which all workers must have alike
 */
public record Value(String description, DataType type, ByteBuffer bytes) {
  /** Takes numbers. */
  public static Value of(double... numbers) {
    ByteBuffer bytes = allocate(Double.BYTES * numbers.length);
    bytes.asDoubleBuffer().put(numbers);
    return new Value("double[" + numbers.length + "]", DataType.DT_DOUBLE, bytes);
  }

  /** Takes numbers. */
  public static Value of(float[] numbers) {
    ByteBuffer bytes = allocate(Float.BYTES * numbers.length);
    bytes.asFloatBuffer().put(numbers);
    return new Value("float[" + numbers.length + "]", DataType.DT_FLOAT, bytes);
  }

  /** Takes a whole number. */
  public static Value of(long number) {
    return new Value("long", DataType.DT_INT64, allocate(Long.BYTES).putLong(0, number));
  }

  /** Takes a text, whose length may differ from worker to worker. */
  public static Value of(String text) {
    return new Value("String", DataType.DT_STRING, ByteBuffer.wrap(text.getBytes(UTF_8)));
  }

  /** Takes a copy of a tensor. */
  public static Value of(TType tensor) {
    checkArgument(
        tensor.dataType() != DataType.DT_STRING && tensor.numBytes() < Integer.MAX_VALUE - 8,
        "A tensor of strings, or of 2 GB or more, cannot be shared");
    byte[] bytes = new byte[(int) tensor.numBytes()];
    tensor.asRawTensor().data().read(bytes);
    return new Value(
        tensor.dataType() + Arrays.toString(tensor.shape().asArray()).replace(" ", ""),
        tensor.dataType(),
        ByteBuffer.wrap(bytes).order(LITTLE_ENDIAN));
  }

  static ByteBuffer allocate(int length) {
    return ByteBuffer.allocate(length).order(LITTLE_ENDIAN);
  }

  /** Returns the numbers of a value of doubles. */
  public double[] doubles() {
    double[] numbers = new double[bytes.capacity() / Double.BYTES];
    bytes.asDoubleBuffer().get(numbers);
    return numbers;
  }

  /** Returns the numbers of a value of floats. */
  public float[] floats() {
    float[] numbers = new float[bytes.capacity() / Float.BYTES];
    bytes.asFloatBuffer().get(numbers);
    return numbers;
  }

  /** Returns the text of a value that is one. */
  public String text() {
    return new String(array(), UTF_8);
  }

  /** Returns this value as one whose length, or first dimension, may differ between workers. */
  public Value ofAnyLength() {
    return new Value(description.replaceFirst("\\[\\d+", "[?"), type, bytes);
  }

  /** Returns a new tensor with the type of another, and with rows of the same shape. */
  @SuppressWarnings("unchecked") // A tensor's type() is its own interface.
  public <T extends TType> T tensorLike(T other) {
    long[] shape = other.shape().asArray();
    long valuesInRow = Arrays.stream(shape).skip(1).reduce(1, Math::multiplyExact);
    if (shape.length > 0 && valuesInRow > 0) {
      int bytesInValue = other.type().getAnnotation(TensorType.class).byteSize();
      shape[0] = bytes.capacity() / bytesInValue / valuesInRow;
    }
    return Tensor.of(
        (Class<T>) other.type(), Shape.of(shape), DataBuffers.of(array(), true, false));
  }

  byte[] array() {
    byte[] copy = new byte[bytes.capacity()];
    bytes.get(0, copy);
    return copy;
  }

  Value with(ByteBuffer other) {
    return new Value(description, type, other.order(LITTLE_ENDIAN));
  }
}
