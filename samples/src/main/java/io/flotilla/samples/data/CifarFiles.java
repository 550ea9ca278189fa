package io.flotilla.samples.data;

import static com.google.common.base.Preconditions.checkArgument;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.IntStream;

/**
 * Reads CIFAR-10's binary version: records of a label, and then a red, a green and a blue plane.
 */
final class CifarFiles {
  private static final int SIDE = 32;
  private static final int PLANE = SIDE * SIDE;
  private static final int RECORD = 1 + 3 * PLANE;

  private CifarFiles() {}

  static DataSet read(Path directory) throws IOException {
    List<Path> batches =
        IntStream.rangeClosed(1, 5)
            .mapToObj(i -> directory.resolve("data_batch_" + i + ".bin"))
            .toList();
    return new DataSet(examples(batches), examples(List.of(directory.resolve("test_batch.bin"))));
  }

  private static Examples examples(List<Path> files) throws IOException {
    ByteArrayOutputStream pixels = new ByteArrayOutputStream();
    ByteArrayOutputStream labels = new ByteArrayOutputStream();
    byte[] image = new byte[3 * PLANE];
    for (Path file : files) {
      checkArgument(Files.isRegularFile(file), "%s is missing", file);
      byte[] bytes = Files.readAllBytes(file);
      checkArgument(
          bytes.length > 0 && bytes.length % RECORD == 0,
          "%s is truncated, or not in CIFAR-10's binary format",
          file);
      for (int at = 0; at < bytes.length; at += RECORD) {
        checkArgument(
            bytes[at] >= 0 && bytes[at] < 10,
            "%s is not CIFAR-10: record %s has no label from 0 to 9",
            file,
            at / RECORD + 1);
        labels.write(bytes[at]);
        for (int i = 0; i < image.length; i++) {
          image[i] = bytes[at + 1 + i % 3 * PLANE + i / 3];
        }
        pixels.writeBytes(image);
      }
    }
    return new Examples(pixels.toByteArray(), labels.toByteArray(), SIDE, 3);
  }
}
