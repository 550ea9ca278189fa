package io.flotilla.samples.data;

import java.util.Arrays;
import java.util.SplittableRandom;
import java.util.function.IntToLongFunction;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TUint8;

/** Square images of bytes, row by row with the channels last, and a label for each. */
public final class Examples implements Images {
  private final byte[] pixels;
  private final byte[] labels;
  private final int side;
  private final int channels;

  Examples(byte[] pixels, byte[] labels, int side, int channels) {
    this.pixels = pixels;
    this.labels = labels;
    this.side = side;
    this.channels = channels;
  }

  @Override
  public int size() {
    return labels.length;
  }

  int side() {
    return side;
  }

  @Override
  public Preprocessing preprocessing() {
    return new Preprocessing(side, channels, false);
  }

  @Override
  public int label(int index) {
    return Byte.toUnsignedInt(labels[index]);
  }

  @Override
  public Reader read(int[] indices, int batchSize, @Nullable IntToLongFunction seeds) {
    return new Reader() {
      private int at;

      @Override
      public Batch next() {
        Examples some =
            select(Arrays.copyOfRange(indices, at, Math.min(indices.length, at + batchSize)));
        if (seeds != null) {
          some = some.augmented(new SplittableRandom(seeds.applyAsLong(at / batchSize)));
        }
        at += batchSize;
        return some.batch();
      }
    };
  }

  /** Returns all of them as new tensors. */
  public Batch batch() {
    return new Batch(
        images(), TInt32.vectorOf(IntStream.range(0, size()).map(this::label).toArray()));
  }

  /** Copies some of them. */
  public Examples select(int[] indices) {
    int length = side * side * channels;
    Examples some =
        new Examples(new byte[indices.length * length], new byte[indices.length], side, channels);
    for (int i = 0; i < indices.length; i++) {
      System.arraycopy(pixels, indices[i] * length, some.pixels, i * length, length);
      some.labels[i] = labels[indices[i]];
    }
    return some;
  }

  /** Pads each image with four black pixels, crops it at random, and mirrors it half the time. */
  Examples augmented(SplittableRandom random) {
    byte[] moved = new byte[pixels.length];
    for (int image = 0; image < size(); image++) {
      int down = random.nextInt(-4, 5);
      int right = random.nextInt(-4, 5);
      boolean mirror = random.nextBoolean();
      for (int y = Math.max(0, -down); y < Math.min(side, side - down); y++) {
        for (int x = Math.max(0, -right); x < Math.min(side, side - right); x++) {
          int from = (image * side + y + down) * side + x + right;
          int to = (image * side + y) * side + (mirror ? side - 1 - x : x);
          System.arraycopy(pixels, from * channels, moved, to * channels, channels);
        }
      }
    }
    return new Examples(moved, labels, side, channels);
  }

  /** Returns the images as a new tensor. */
  public TUint8 images() {
    return Tensor.of(
        TUint8.class, Shape.of(size(), side, side, channels), DataBuffers.of(pixels, true, false));
  }

  /** Returns the pixels as numbers from 0 to 1. */
  public float[] scaledPixels() {
    float[] scaled = new float[pixels.length];
    for (int i = 0; i < scaled.length; i++) {
      scaled[i] = Byte.toUnsignedInt(pixels[i]) / 255f;
    }
    return scaled;
  }

  /** Returns the labels as a new tensor. */
  public TUint8 labels() {
    return Tensor.of(TUint8.class, Shape.of(size()), DataBuffers.of(labels, true, false));
  }
}
