package io.flotilla.samples.model;

import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;

/**
 * The architectures. Each for images maps pixels from 0 to 1 to features for a last dense layer.
 */
public enum Network {
  MLP,
  CNN,
  RESNET20,
  RESNET50,
  RESNET56,
  /** It learns text, and {@link Transformer} builds it. */
  TRANSFORMER;

  Operand<TFloat32> features(Layers layers, Operand<TFloat32> pixels, int hidden) {
    Ops tf = layers.tf;
    return switch (this) {
      case MLP -> tf.nn.relu(layers.dense("hidden", layers.flatten(pixels), hidden));
      case CNN -> {
        Operand<TFloat32> x = layers.pool(tf.nn.relu(layers.convolve("first", pixels, 16, 1)));
        x = layers.pool(tf.nn.relu(layers.convolve("second", x, 32, 1)));
        yield tf.nn.relu(layers.dense("hidden", layers.flatten(x), hidden));
      }
      case RESNET20 -> residual(layers, pixels, 3);
      case RESNET50 -> bottlenecks(layers, pixels);
      case RESNET56 -> residual(layers, pixels, 9);
      case TRANSFORMER -> throw new IllegalArgumentException("The transformer takes no images");
    };
  }

  /** He and others' network for CIFAR-10, with shortcuts that have no weights. */
  private static Operand<TFloat32> residual(Layers layers, Operand<TFloat32> pixels, int blocks) {
    Ops tf = layers.tf;
    Operand<TFloat32> centred =
        tf.math.mul(tf.math.sub(pixels, tf.constant(0.5f)), tf.constant(4f));
    Operand<TFloat32> x =
        tf.nn.relu(layers.normalise("stem", layers.convolve("stem", centred, 16, 1)));
    for (int block = 0; block < 3 * blocks; block++) {
      int channels = 16 << (block / blocks);
      boolean shrinks = channels > x.shape().get(3);
      String first = "block" + block + "a";
      String second = "block" + block + "b";
      Operand<TFloat32> y =
          tf.nn.relu(layers.normalise(first, layers.convolve(first, x, channels, shrinks ? 2 : 1)));
      y = layers.normalise(second, layers.convolve(second, y, channels, 1));
      if (shrinks) {
        x =
            tf.pad(
                layers.pool(x),
                tf.constant(new int[][] {{0, 0}, {0, 0}, {0, 0}, {0, channels / 2}}),
                tf.constant(0f));
      }
      x = tf.nn.relu(tf.math.add(x, y));
    }
    return tf.math.mean(x, tf.array(1, 2));
  }

  /**
   * He and others' network for ImageNet, with the stride in the 3 x 3 convolutions. Each block's
   * last scale starts at zero, so that the block starts as its shortcut and a large rate is safe.
   */
  private static Operand<TFloat32> bottlenecks(Layers layers, Operand<TFloat32> pixels) {
    Ops tf = layers.tf;
    Operand<TFloat32> centred =
        tf.math.mul(tf.math.sub(pixels, tf.constant(0.5f)), tf.constant(4f));
    Operand<TFloat32> x =
        tf.nn.relu(layers.normalise("stem", layers.convolve("stem", centred, 7, 64, 2)));
    x = tf.nn.maxPool(x, tf.array(1, 3, 3, 1), tf.array(1, 2, 2, 1), "SAME");
    int[] blocks = {3, 4, 6, 3};
    for (int stage = 0; stage < blocks.length; stage++) {
      int width = 64 << stage;
      for (int block = 0; block < blocks[stage]; block++) {
        String name = "stage" + stage + "block" + block;
        int stride = stage > 0 && block == 0 ? 2 : 1;
        Operand<TFloat32> y = layers.convolve(name + "a", x, 1, width, 1);
        y =
            layers.convolve(
                name + "b", tf.nn.relu(layers.normalise(name + "a", y)), 3, width, stride);
        y =
            layers.convolve(
                name + "c", tf.nn.relu(layers.normalise(name + "b", y)), 1, 4 * width, 1);
        if (block == 0) {
          String shortcut = name + "shortcut";
          x = layers.normalise(shortcut, layers.convolve(shortcut, x, 1, 4 * width, stride));
        }
        x = tf.nn.relu(tf.math.add(x, layers.normalise(name + "c", y, 0)));
      }
    }
    return tf.math.mean(x, tf.array(1, 2));
  }
}
