package io.flotilla.samples.data;

import static java.util.stream.Collectors.groupingBy;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.primitives.Bytes;
import io.flotilla.LocalMomentum;
import io.flotilla.Sampler;
import io.flotilla.Worker;
import io.flotilla.samples.model.Classifier;
import io.flotilla.samples.model.Network;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.SplittableRandom;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.zip.GZIPOutputStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.tensorflow.Graph;
import org.tensorflow.Session;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.types.TUint8;

class DataTest {
  @TempDir Path directory;

  @ParameterizedTest
  @CsvSource({"-idx,false", "-idx,true", ".idx,false", ".idx,true"})
  void readsMnistUnderEitherNamingGzippedOrNot(String naming, boolean gzipped) throws IOException {
    writeMnist(naming, gzipped);
    DataSet data = DataSet.read(directory);
    assertThat(List.of(data.train().size(), data.test().side(), data.classes().size()))
        .containsExactly(2, 2, 8);
    try (TUint8 images = data.train().images()) {
      assertThat(images.getByte(1, 1, 0, 0)).isEqualTo((byte) 7);
    }
  }

  @ParameterizedTest
  @CsvSource({
    "false,truncated",
    "true,truncated",
    "false,not an IDX file of images",
    "false,has no train-images"
  })
  void namesAFileThatIsCutWrongOrMissing(boolean gzipped, String message) throws IOException {
    writeMnist("-idx", gzipped);
    Path images = directory.resolve("train-images-idx3-ubyte" + (gzipped ? ".gz" : ""));
    byte[] bytes =
        Files.readAllBytes(
            message.equals("truncated") ? images : directory.resolve("train-labels-idx1-ubyte"));
    Files.write(images, Arrays.copyOf(bytes, bytes.length - 3));
    if (message.startsWith("has no")) {
      Files.delete(images);
    }
    assertThatThrownBy(() -> DataSet.read(directory))
        .hasMessageContaining("train-images-idx3-ubyte")
        .hasMessageContaining(message);
  }

  /**
   * The files are made here to the published layout. The real CIFAR-10 is not part of the tests.
   */
  @Test
  void readsCifarPlanesIntoPixelsThatResNet56CanTrainOn() throws IOException {
    byte[] record = new byte[3073];
    record[0] = 9;
    record[1 + 1024 + 32 * 5 + 6] = 77;
    for (String name :
        List.of(
            "data_batch_1",
            "data_batch_2",
            "data_batch_3",
            "data_batch_4",
            "data_batch_5",
            "test_batch")) {
      Files.write(directory.resolve(name + ".bin"), record);
    }
    DataSet data = DataSet.read(directory);
    // To optimize so large a graph takes far longer than two steps do.
    ConfigProto.Builder config = ConfigProto.newBuilder();
    config.getGraphOptionsBuilder().getRewriteOptionsBuilder().setDisableMetaOptimizer(true);
    try (TUint8 images = data.train().images();
        Graph graph = new Graph();
        Session session = new Session(graph, config.build());
        Worker worker = Worker.builder().join()) {
      assertThat(images.getByte(4, 5, 6, 1)).isEqualTo((byte) 77);
      Classifier model = new Classifier(graph, Network.RESNET56, 1, data, 1);
      LocalMomentum optimizer =
          LocalMomentum.builder(graph).worker(worker).learningRate(1e-4f).build();
      List<GradAndVar<?>> gradients = optimizer.computeGradients(model.loss());
      assertThat(gradients.stream().mapToLong(pair -> pair.getVariable().shape().size()).sum())
          .isEqualTo(853_018);
      Op train = optimizer.applyGradients(gradients, "train");
      assertThat(model.step(session, train, data.train().batch()))
          .isGreaterThan(model.step(session, train, data.train().batch()));
    }
    Files.write(directory.resolve("test_batch.bin"), new byte[3000]);
    assertThatThrownBy(() -> DataSet.read(directory))
        .hasMessageContaining("test_batch.bin is truncated");
  }

  @Test
  void augmentationShiftsByUpToFourAndMirrors() {
    byte[] pixels = new byte[28 * 28];
    pixels[10 * 28 + 5] = 1;
    Set<List<Long>> places = new HashSet<>();
    SplittableRandom random = new SplittableRandom(1);
    for (int i = 0; i < 2000; i++) {
      try (TUint8 image = new Examples(pixels, new byte[1], 28, 1).augmented(random).images()) {
        byte[] moved = new byte[pixels.length];
        image.asRawTensor().data().read(moved);
        long at = Bytes.indexOf(moved, (byte) 1);
        places.add(List.of(at / 28, at % 28));
      }
    }
    assertThat(places)
        .hasSize(2 * 9 * 9)
        .allMatch(at ->
            Math.abs(at.get(0) - 10) <= 4
                && (Math.abs(at.get(1) - 5) <= 4 || Math.abs(at.get(1) - 22) <= 4));
  }

  @ParameterizedTest
  @CsvSource({
    "iid,0.1,0.13",
    "dirichlet:100,0.1,0.15",
    "dirichlet:0.1,0.3,1",
    "dirichlet:1e-9,0.3,1",
    "by-label,0.7,1"
  })
  void shardsAreEqualApartAndAsSkewedAsAsked(String kind, double least, double most)
      throws IOException {
    Examples all = DataSet.bundled().train();
    List<int[]> shards = shardsOf(all, kind);
    assertThat(shards).allMatch(shard -> shard.length == 1000);
    assertThat(shards.stream().flatMapToInt(IntStream::of).distinct().count()).isEqualTo(10_000);
    assertThat(
            shards.stream()
                    .mapToLong(shard ->
                        Collections.max(
                            IntStream.of(shard)
                                .boxed()
                                .collect(groupingBy(all::label, Collectors.counting()))
                                .values()))
                    .sum()
                / 1e4)
        .isBetween(least, most);
  }

  /** Returns what each of ten workers reads in an epoch, as they take turns at its batches. */
  private static List<int[]> shardsOf(Examples all, String kind) {
    Sampler sampler = Sharding.parse(kind).applyTo(Sampler.of(all.size(), 50), all, 1, 10, 50);
    try (Graph graph = new Graph();
        Session session = new Session(graph);
        Worker worker = Worker.builder().join()) {
      Ops tf = Ops.create(graph);
      LocalMomentum optimizer = LocalMomentum.builder(graph).worker(worker).build();
      optimizer.minimize(tf.nn.l2Loss(tf.variable(tf.constant(1f))));
      session.initialize();
      List<Sampler.Batch> batches = sampler.upcoming(optimizer, session);
      return IntStream.range(0, 10)
          .mapToObj(rank ->
              IntStream.iterate(rank, at -> at < batches.size(), at -> at + 10)
                  .flatMap(at -> IntStream.of(batches.get(at).indices()))
                  .toArray())
          .toList();
    }
  }

  private void writeMnist(String naming, boolean gzipped) throws IOException {
    Map<String, byte[]> files =
        Map.of(
            "images" + naming + "3",
                new byte[] {0, 0, 8, 3, 0, 0, 0, 2, 0, 0, 0, 2, 0, 0, 0, 2, 1, 2, 3, 4, 5, 6, 7, 8},
            "labels" + naming + "1", new byte[] {0, 0, 8, 1, 0, 0, 0, 2, 7, 3});
    for (String part : List.of("train-", "t10k-")) {
      for (Map.Entry<String, byte[]> file : files.entrySet()) {
        try (OutputStream raw =
                Files.newOutputStream(
                    directory.resolve(part + file.getKey() + "-ubyte" + (gzipped ? ".gz" : "")));
            OutputStream out = gzipped ? new GZIPOutputStream(raw) : raw) {
          out.write(file.getValue());
        }
      }
    }
  }
}
