package io.flotilla.samples.data;

import static java.awt.image.BufferedImage.TYPE_BYTE_GRAY;
import static java.awt.image.BufferedImage.TYPE_BYTE_INDEXED;
import static java.awt.image.BufferedImage.TYPE_INT_ARGB;
import static java.awt.image.BufferedImage.TYPE_INT_RGB;
import static java.awt.image.BufferedImage.TYPE_USHORT_GRAY;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.awt.Color;
import java.awt.image.BufferedImage;
import java.awt.image.DataBuffer;
import java.awt.image.Raster;
import java.awt.image.WritableRaster;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.function.IntToLongFunction;
import java.util.stream.IntStream;
import javax.imageio.IIOImage;
import javax.imageio.ImageIO;
import javax.imageio.ImageWriter;
import javax.imageio.stream.ImageOutputStream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class ImageFoldersTest {
  @TempDir Path directory;
  private Path red;

  @BeforeEach
  void writeTwoClasses() throws IOException {
    red = Pictures.twoClasses(directory, 1, 16).resolve("train/red");
  }

  @Test
  void everyKindOfImageBecomesRgb() throws IOException {
    Pictures.write(Pictures.plain(TYPE_INT_ARGB, 9, 30, Color.RED), "png", red.resolve("a.PNG"));
    Pictures.write(
        Pictures.plain(TYPE_BYTE_INDEXED, 1, 1, Color.RED), "png", red.resolve("b png.JPEG"));
    writeCmyk(red.resolve("c+%41[1].Jpg"));
    Pictures.write(Pictures.plain(TYPE_INT_RGB, 5, 5, Color.RED), "bmp", red.resolve("d/deep.bmp"));
    Pictures.write(
        Pictures.plain(TYPE_BYTE_GRAY, 40, 3, Color.WHITE), "jpeg", red.resolve("e.jpeg"));
    Pictures.write(
        Pictures.plain(TYPE_USHORT_GRAY, 4, 4, Color.WHITE), "png", red.resolve("f.png"));
    List<String> expected = List.of("0 B", "1 R", "1 R", "1 R", "1 R", "1 R", "1 RGB", "1 RGB");
    assertThat(colours(null)).isEqualTo(expected);
    assertThat(colours(batch -> batch)).isEqualTo(expected);
  }

  @Test
  @EnabledOnOs(OS.LINUX)
  void namesThatNoLocaleCanDecodeAreRead() throws Exception {
    Child.run(
        "sh",
        "-c",
        "cd \"$0\" && n=$(printf 'r\\303\\266t\\377') && cp train/red/0.jpg train/red/$n.jpg"
            + " && mv train/red train/$n && mv val/red val/$n",
        directory.toString());
    assertThat(colours(null)).containsExactly("0 B", "1 R", "1 R");
  }

  @Test
  void theSystemsLitterIsSkippedAndOtherFilesAreNamed() throws IOException {
    for (String name :
        List.of(
            ".DS_Store",
            "._0.jpg",
            "Thumbs.db",
            "@eaDir/0.jpg",
            "../.ipynb_checkpoints/a.png",
            "../__MACOSX/a.png")) {
      Files.createDirectories(red.resolve(name).getParent());
      Files.writeString(red.resolve(name), "litter");
    }
    assertThat(Together.logged(() -> assertThat(colours(null)).containsExactly("0 B", "1 R")))
        .isEmpty();
    Files.writeString(red.resolve("holiday.heic"), "a picture");
    assertThat(Together.logged(() -> colours(null))).contains("Skipping 1 files", "holiday.heic");
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 2, 650})
  void aDamagedImageIsNamed(int length) throws IOException {
    Files.write(
        red.resolve("cut.jpg"), Arrays.copyOf(Files.readAllBytes(red.resolve("0.jpg")), length));
    assertThatThrownBy(() -> colours(null))
        .hasMessageContaining(red.resolve("cut.jpg") + " cannot be read");
  }

  @Test
  void foldersThatDoNotFitAreRefused() throws IOException {
    assertThatThrownBy(() -> Splits.read(null, 224, 32, true))
        .hasMessageContaining("folders of images");
    Files.move(directory.resolve("val/red"), directory.resolve("val/green"));
    assertThatThrownBy(() -> Splits.read(directory, 8, 32, true))
        .hasMessageContaining("green has no folder in train");
    Files.move(directory.resolve("val"), directory.resolve("other"));
    assertThatThrownBy(() -> Splits.read(directory, 8, 32, true)).hasMessageContaining("no val");
  }

  @Test
  void cropsAndFlipsVaryWithTheSeedAndWithNothingElse() throws IOException {
    BufferedImage ramp = new BufferedImage(64, 64, TYPE_INT_RGB);
    IntStream.range(0, 64 * 64).forEach(i -> ramp.setRGB(i % 64, i / 64, 4 * (i % 64)));
    Pictures.write(ramp, "png", directory.resolve("train/blue/0.jpg"));
    List<Integer> slopes = slopes(7);
    assertThat(slopes).isEqualTo(slopes(7)).isNotEqualTo(slopes(8));
    assertThat(slopes).anyMatch(slope -> slope > 0).anyMatch(slope -> slope < 0);
    assertThat(slopes.stream().map(Math::abs).distinct()).hasSizeGreaterThan(5);
  }

  /** Returns how much bluer the right edge is than the left, in 16 readings of the first image. */
  private List<Integer> slopes(long seed) throws IOException {
    try (Images.Reader reader =
            Splits.read(directory, 8, 32, true).train().read(new int[16], 16, batch -> seed);
        Images.Batch batch = reader.next()) {
      return IntStream.range(0, 16)
          .mapToObj(i ->
              (batch.images().getByte(i, 0, 7, 2) & 0xff)
                  - (batch.images().getByte(i, 0, 0, 2) & 0xff))
          .toList();
    }
  }

  /** Returns each training image's label, and the channels that are bright in one of its pixels. */
  private List<String> colours(IntToLongFunction seeds) {
    List<String> colours = new ArrayList<>();
    try {
      Images images = Splits.read(directory, 8, 32, true).train();
      try (Images.Reader reader =
          images.read(IntStream.range(0, images.size()).toArray(), 3, seeds)) {
        while (colours.size() < images.size()) {
          try (Images.Batch batch = reader.next()) {
            for (int i = 0; i < batch.labels().size(); i++) {
              StringBuilder text = new StringBuilder(batch.labels().getInt(i) + " ");
              for (int channel = 0; channel < 3; channel++) {
                text.append(
                    batch.images().getByte(i, 4, 4, channel) < 0 ? "RGB".charAt(channel) : "");
              }
              colours.add(text.toString());
            }
          }
        }
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return colours;
  }

  /** Magenta and yellow make red. */
  private static void writeCmyk(Path file) throws IOException {
    WritableRaster inks = Raster.createInterleavedRaster(DataBuffer.TYPE_BYTE, 8, 8, 4, null);
    IntStream.range(0, 64).forEach(i -> inks.setPixel(i % 8, i / 8, new int[] {0, 255, 255, 0}));
    ImageWriter writer = ImageIO.getImageWritersByFormatName("jpeg").next();
    try (ImageOutputStream out = ImageIO.createImageOutputStream(file.toFile())) {
      writer.setOutput(out);
      writer.write(new IIOImage(inks, null, null));
    }
  }
}
