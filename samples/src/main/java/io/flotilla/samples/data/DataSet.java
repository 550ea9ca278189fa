package io.flotilla.samples.data;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableList;
import com.google.common.io.Resources;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** A data set that is held in memory. */
public record DataSet(Examples train, Examples test, List<String> classes) implements Splits {
  private static final ImmutableList<String> FASHION =
      ImmutableList.of(
          "T-shirt/top",
          "Trouser",
          "Pullover",
          "Dress",
          "Coat",
          "Sandal",
          "Shirt",
          "Sneaker",
          "Bag",
          "Ankle boot");

  /** Names each class by its number, up to the largest label. */
  DataSet(Examples train, Examples test) {
    this(
        train,
        test,
        IntStream.rangeClosed(0, Math.max(largestLabel(train), largestLabel(test)))
            .mapToObj(Integer::toString)
            .toList());
  }

  /** Returns the part of Fashion-MNIST that is in the jar. */
  public static DataSet bundled() throws IOException {
    DataSet set =
        MnistFiles.read(name ->
            new MnistFiles.Source(
                name,
                Resources.asByteSource(
                    Resources.getResource(DataSet.class, "/fashion-mnist/" + name + ".gz"))));
    return new DataSet(set.train, set.test, FASHION);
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

  private static int largestLabel(Examples all) {
    return IntStream.range(0, all.size()).map(all::label).max().orElseThrow();
  }
}
