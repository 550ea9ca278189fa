package io.flotilla;

import java.util.Random;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.FloatNdArray;
import org.tensorflow.ndarray.NdArrays;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;

/** Seeded values from 0.1 to 0.9, where nearly every function is smooth. */
final class Randoms {
  private Randoms() {}

  static FloatNdArray array(Random random, Shape shape) {
    FloatNdArray values = NdArrays.ofFloats(shape);
    values.scalars().forEach(scalar -> scalar.setFloat(0.1f + 0.8f * random.nextFloat()));
    return values;
  }

  static Operand<TFloat32> constant(Ops tf, Random random, Shape shape) {
    return tf.constant(array(random, shape));
  }
}
