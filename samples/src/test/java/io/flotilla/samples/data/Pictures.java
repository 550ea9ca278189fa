package io.flotilla.samples.data;

import java.awt.Color;
import java.awt.image.BufferedImage;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Random;
import javax.imageio.ImageIO;

/** Writes image files for tests. */
public final class Pictures {
  private Pictures() {}

  /** Writes noisy red and blue JPEG files into train and val. */
  public static Path twoClasses(Path directory, int perClass, int side) throws IOException {
    Random random = new Random(1);
    for (String split : List.of("train", "val")) {
      for (String name : List.of("blue", "red")) {
        for (int i = 0; i < (split.equals("train") ? perClass : 2); i++) {
          BufferedImage image = new BufferedImage(side + i % 7, side, BufferedImage.TYPE_INT_RGB);
          for (int pixel = 0; pixel < image.getWidth() * side; pixel++) {
            int colour = name.equals("red") ? 0xc00000 : 0x0000c0;
            image.setRGB(pixel / side, pixel % side, colour + (random.nextInt() & 0x3f3f3f));
          }
          write(image, "jpeg", directory.resolve(split).resolve(name).resolve(i + ".jpg"));
        }
      }
    }
    return directory;
  }

  static BufferedImage plain(int type, int width, int height, Color colour) {
    BufferedImage image = new BufferedImage(width, height, type);
    for (int pixel = 0; pixel < width * height; pixel++) {
      image.setRGB(pixel % width, pixel / width, colour.getRGB());
    }
    return image;
  }

  static void write(BufferedImage image, String format, Path file) throws IOException {
    Files.createDirectories(file.getParent());
    if (!ImageIO.write(image, format, file.toFile())) {
      throw new IOException("There is no writer for " + file);
    }
  }
}
