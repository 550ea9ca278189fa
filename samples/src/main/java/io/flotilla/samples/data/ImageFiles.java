package io.flotilla.samples.data;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.File;
import java.io.IOException;
import java.net.URLDecoder;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.function.IntToLongFunction;
import org.jspecify.annotations.Nullable;
import org.tensorflow.exceptions.TFInvalidArgumentException;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.types.TInt32;

/** Images that stay in their files until a batch needs them. */
final class ImageFiles implements Images {
  private final byte[][] names;
  private final int[] labels;
  private final Preprocessing preprocessing;

  ImageFiles(List<Path> files, int[] labels, Preprocessing preprocessing) {
    names = files.stream().map(ImageFiles::bytesOf).toArray(byte[][]::new);
    this.labels = labels;
    this.preprocessing = preprocessing;
  }

  @Override
  public int size() {
    return labels.length;
  }

  @Override
  public Preprocessing preprocessing() {
    return preprocessing;
  }

  @Override
  public int label(int index) {
    return labels[index];
  }

  @Override
  public Reader read(int[] indices, int batchSize, @Nullable IntToLongFunction seeds) {
    byte[][] files = Arrays.stream(indices).mapToObj(i -> names[i]).toArray(byte[][]::new);
    ImagePipeline pipeline = new ImagePipeline(files, preprocessing, batchSize, seeds);
    return new Reader() {
      private int at;

      @Override
      public Batch next() throws IOException {
        int[] batch = Arrays.copyOfRange(indices, at, Math.min(indices.length, at + batchSize));
        at += batchSize;
        try {
          return new Batch(
              pipeline.next(), TInt32.vectorOf(Arrays.stream(batch).map(i -> labels[i]).toArray()));
        } catch (TensorFlowException | TFInvalidArgumentException e) {
          for (int index : batch) {
            checkIsAnImage(names[index]);
          }
          throw e;
        }
      }

      @Override
      public void close() {
        pipeline.close();
      }
    };
  }

  /** TensorFlow's error for a batch does not say which file it is about. */
  private void checkIsAnImage(byte[] name) throws IOException {
    try (ImagePipeline one = new ImagePipeline(new byte[][] {name}, preprocessing, 1, null)) {
      one.next().close();
    } catch (TensorFlowException | TFInvalidArgumentException e) {
      throw new IOException(Preprocessing.whyUnreadable(new String(name, UTF_8), e), e);
    }
  }

  /** A path's text loses the bytes that the locale cannot decode. Its URI keeps them. */
  static byte[] bytesOf(Path file) {
    return File.separatorChar == '/'
        ? URLDecoder.decode(file.toUri().getRawPath().replace("+", "%2B"), ISO_8859_1)
            .getBytes(ISO_8859_1)
        : file.toString().getBytes(UTF_8);
  }
}
