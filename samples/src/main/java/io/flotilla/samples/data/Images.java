package io.flotilla.samples.data;

import java.io.IOException;
import java.util.function.IntToLongFunction;
import org.jspecify.annotations.Nullable;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TUint8;

/** Labelled images that are read as squares of bytes, from memory or from files. */
public interface Images {
  /** Some images, with the channels last, and their labels. */
  record Batch(TUint8 images, TInt32 labels) implements AutoCloseable {
    @Override
    public void close() {
      images.close();
      labels.close();
    }
  }

  /** Gives batches in turn. */
  interface Reader extends AutoCloseable {
    /** Returns the next one, which the caller closes. */
    Batch next() throws IOException;

    @Override
    default void close() {}
  }

  /** Returns how many there are. */
  int size();

  /** Returns the images' size, and how a file becomes one of them. */
  Preprocessing preprocessing();

  /** Returns one label. */
  int label(int index);

  /**
   * Starts to read some of them. The last batch may be short.
   *
   * @param seeds gives a seed for the random crops and flips of each batch, or is null for none
   */
  Reader read(int[] indices, int batchSize, @Nullable IntToLongFunction seeds);
}
