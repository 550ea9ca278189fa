package io.flotilla.samples.data;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.io.Resources;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A data set that is held in memory. */
public record DataSet(Examples train, Examples test) implements Splits {
  /** Returns the part of Fashion-MNIST that is in the jar. */
  public static DataSet bundled() throws IOException {
    return MnistFiles.read(
        name ->
            new MnistFiles.Source(
                name,
                Resources.asByteSource(
                    Resources.getResource(DataSet.class, "/fashion-mnist/" + name + ".gz"))));
  }

  /** Reads a directory in MNIST's format or CIFAR-10's binary one, or the bundled set for null. */
  public static DataSet read(@Nullable Path directory) throws IOException {
    if (directory == null) {
      return bundled();
    }
    checkArgument(Files.isDirectory(directory), "--data %s is not a directory", directory);
    for (Path cifar : List.of(directory, directory.resolve("cifar-10-batches-bin"))) {
      if (Files.exists(cifar.resolve("data_batch_1.bin"))) {
        return CifarFiles.read(cifar);
      }
    }
    return MnistFiles.read(name -> MnistFiles.find(directory, name));
  }

  /** Returns one more than the largest label. */
  @Override
  public int classes() {
    return 1
        + Stream.of(train, test)
            .flatMapToInt(all -> IntStream.range(0, all.size()).map(all::label))
            .max()
            .orElseThrow();
  }
}
