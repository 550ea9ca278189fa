package io.flotilla.samples.data;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.io.ByteSource;
import com.google.common.io.MoreFiles;
import java.io.DataInputStream;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.function.Function;
import java.util.stream.Stream;
import java.util.zip.GZIPInputStream;
import java.util.zip.ZipException;

/** Reads the four IDX files of an MNIST-like set. */
final class MnistFiles {
  private static final int UNSIGNED_BYTES = 0x0800;

  record Source(String name, ByteSource bytes) {}

  @SuppressWarnings("ArrayRecordComponent") // It is never compared.
  private record Array(List<Integer> shape, byte[] bytes) {}

  private MnistFiles() {}

  static DataSet read(Function<String, Source> sources) throws IOException {
    Examples train =
        examples(
            sources.apply("train-images-idx3-ubyte"), sources.apply("train-labels-idx1-ubyte"));
    Source images = sources.apply("t10k-images-idx3-ubyte");
    Examples test = examples(images, sources.apply("t10k-labels-idx1-ubyte"));
    checkArgument(
        train.side() == test.side(),
        "%s has images %s wide, but the training images are %s wide",
        images.name,
        test.side(),
        train.side());
    return new DataSet(train, test);
  }

  /** Some archives have a dot before "idx", and some a hyphen. */
  static Source find(Path directory, String name) {
    return Stream.of(name, name.replace("-idx", ".idx"))
        .flatMap(plain -> Stream.of(plain, plain + ".gz"))
        .map(directory::resolve)
        .filter(Files::isRegularFile)
        .map(file -> new Source(file.toString(), MoreFiles.asByteSource(file)))
        .findFirst()
        .orElseThrow(() ->
            new IllegalArgumentException(
                directory
                    + " has no "
                    + name
                    + ", gzipped or not, nor CIFAR-10's data_batch_1.bin, nor a folder of"
                    + " images for each class"));
  }

  private static Examples examples(Source imageFile, Source labelFile) throws IOException {
    Array images = array(imageFile, 3);
    Array labels = array(labelFile, 1);
    checkArgument(
        images.shape.get(1).equals(images.shape.get(2)),
        "%s has images that are not square",
        imageFile.name);
    checkArgument(
        images.shape.get(0).equals(labels.shape.get(0)),
        "%s has %s images, but %s has %s labels",
        imageFile.name,
        images.shape.get(0),
        labelFile.name,
        labels.shape.get(0));
    return new Examples(images.bytes, labels.bytes, images.shape.get(1), 1);
  }

  private static Array array(Source source, int rank) throws IOException {
    // By content, since browsers unpack files and leave their names.
    boolean gzipped =
        Arrays.equals(source.bytes.slice(0, 2).read(), new byte[] {0x1f, (byte) 0x8b});
    try (InputStream raw = source.bytes.openBufferedStream();
        DataInputStream in =
            new DataInputStream(gzipped ? new GZIPInputStream(raw, 1 << 16) : raw)) {
      checkArgument(
          in.readInt() == (UNSIGNED_BYTES | rank),
          "%s is not an IDX file of %s",
          source.name,
          rank == 1 ? "labels" : "images");
      List<Integer> shape = new ArrayList<>();
      long length = 1;
      for (int i = 0; i < rank; i++) {
        shape.add(in.readInt());
        length *= shape.get(i);
        checkArgument(
            length > 0 && length < Integer.MAX_VALUE - 8,
            "%s has the impossible shape %s",
            source.name,
            shape);
      }
      byte[] bytes = in.readNBytes((int) length);
      if (bytes.length < length) {
        throw new EOFException();
      }
      checkArgument(in.read() < 0, "%s is longer than its header says", source.name);
      return new Array(shape, bytes);
    } catch (EOFException | ZipException e) {
      throw new IllegalArgumentException(source.name + " is truncated or damaged", e);
    }
  }
}
