package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.samples.data.DataSet;
import io.flotilla.samples.data.Examples;
import io.flotilla.samples.data.Pictures;
import java.awt.image.BufferedImage;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import javax.imageio.ImageIO;
import javax.imageio.stream.MemoryCacheImageOutputStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Result;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Signature;
import org.tensorflow.ndarray.NdArrays;
import org.tensorflow.types.TString;

/** The model that {@code train} leaves, and the classes that it keeps. */
class PredictTest {
  @TempDir Path directory;

  @Test
  void ownPicturesAreNamedAndTheirClassesCannotChangeInAResume() throws IOException {
    Path pictures = Pictures.twoClasses(directory, 10, 12).resolve("train");
    String run = directory.resolve("run").toString();
    String train = "train --hidden 8 --image-size 8 --batch-size 4 --steps 24 --data";
    Cli.alone(train, pictures.toString(), "--out", run);

    Path red = directory.resolve("val/red/0.jpg");
    Path blue = directory.resolve("val/blue/1.jpg");
    Path text = Files.writeString(directory.resolve("text.png"), "no picture");
    Cli.Outcome outcome =
        Cli.here("predict", "--model", run, "" + red, "" + text, "missing.png", "" + blue);
    assertThat(outcome.code()).isEqualTo(2);
    assertThat(outcome.text())
        .containsPattern(Pattern.quote(red + "\tred\t") + "(0\\.[6-9]|1\\.0)")
        .containsPattern(Pattern.quote(blue + "\tblue\t") + "(0\\.[6-9]|1\\.0)")
        .contains(text + " cannot be read", "missing.png is not a file");
    assertThat(Cli.here("predict", "--model", "" + pictures, "" + red).text())
        .contains("has no model");

    Files.move(pictures.resolve("blue"), pictures.resolve("sky"));
    outcome =
        Cli.here("train", "--batch-size=4", "--data", "" + pictures, "--out", run, "--resume");
    assertThat(outcome.code()).isEqualTo(2);
    assertThat(outcome.text()).contains("number 0 was \"blue\", and is now \"red\"");
  }

  /** The stripes are at the edges, which a crop cuts off, and a flip turns one into the other. */
  @Test
  void withNoAugmentationTheModelSeesWholePicturesTheRightWayRound() throws IOException {
    List<String> sides = List.of("left", "right");
    for (int i = 0; i < 10; i++) {
      BufferedImage image = new BufferedImage(32, 32, BufferedImage.TYPE_INT_RGB);
      for (int y = 0; y < 32; y++) {
        image.setRGB(31 * (i % 2), y, 0xffffff - i);
      }
      Path folder = Files.createDirectories(directory.resolve("data").resolve(sides.get(i % 2)));
      ImageIO.write(image, "png", folder.resolve(i + ".png").toFile());
    }
    Path run = directory.resolve("run");
    Cli.alone(
        "train --no-augment --hidden 32 --rate 0.1 --batch-size 4 --steps 40 --checkpoint-every 40"
            + " --evaluate-every 40 --out",
        "" + run,
        "--data",
        "" + directory.resolve("data"));
    assertThat(Cli.summary(run).testAccuracy()).isEqualTo(1);
    for (int i = 0; i < 2; i++) {
      Path file = directory.resolve("data").resolve(sides.get(i)).resolve(i + ".png");
      assertThat(Cli.here("predict", "--model", "" + run.resolve("model"), "" + file).text())
          .containsPattern("\t" + sides.get(i) + "\t(0\\.9|1\\.0)");
    }
  }

  @Test
  void theExportScoresTheTestImagesAsFilesAsTheRunDid() throws IOException {
    Cli.alone("train --hidden 16 --rate 0.05 --steps 80 --out", directory.toString());
    Examples test = DataSet.bundled().test();
    List<String> classes = DataSet.bundled().classes();
    byte[][] files = new byte[test.size()][];
    for (int i = 0; i < files.length; i++) {
      files[i] = asFile(test.select(new int[] {i}));
    }
    try (SavedModelBundle model = SavedModelBundle.load(directory.resolve("model").toString());
        TString input = TString.tensorOfBytes(NdArrays.vectorOfObjects(files));
        Result result = model.function(Signature.DEFAULT_KEY).call(Map.of("files", input))) {
      TString names = (TString) result.get("class").orElseThrow();
      long right =
          IntStream.range(0, files.length)
              .filter(i -> names.getObject(i).equals(classes.get(test.label(i))))
              .count();
      assertThat((double) right / files.length)
          .isEqualTo(Cli.summary(directory).testAccuracy())
          .isGreaterThan(0.3);
    }
  }

  private static byte[] asFile(Examples one) throws IOException {
    BufferedImage image = new BufferedImage(28, 28, BufferedImage.TYPE_3BYTE_BGR);
    float[] pixels = one.scaledPixels();
    for (int i = 0; i < pixels.length; i++) {
      image.setRGB(i % 28, i / 28, 0x010101 * Math.round(255 * pixels[i]));
    }
    ByteArrayOutputStream file = new ByteArrayOutputStream();
    try (MemoryCacheImageOutputStream out = new MemoryCacheImageOutputStream(file)) {
      ImageIO.write(image, "bmp", out);
    }
    return file.toByteArray();
  }
}
