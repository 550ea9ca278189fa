package io.flotilla.samples.data;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Utf8;
import com.google.common.primitives.Bytes;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.text.Normalizer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** Lists folders as a person sees them, and in an order that does not depend on the locale. */
final class Folders {
  private static final Pattern IMAGE = Pattern.compile("(?is).*\\.(jpe?g|jpe|jfif|png|bmp|gif)");
  private static final Pattern LITTER =
      Pattern.compile(
          "(?is)\\..*|__MACOSX|@eaDir|Thumbs\\.db|desktop\\.ini|Icon\r"
              + "|lost\\+found|\\$RECYCLE\\.BIN");

  private Folders() {}

  /** Returns what a folder holds but for litter, in the order of the bytes of the names. */
  static List<Path> entries(Path folder) throws IOException {
    try (Stream<Path> all = Files.list(folder)) {
      return all.filter(entry -> !matches(LITTER, entry)).sorted().toList();
    }
  }

  static List<Path> in(Path folder) throws IOException {
    return entries(folder).stream().filter(Files::isDirectory).toList();
  }

  /** Returns the images at any depth, following links, and adds other files to a list. */
  static List<Path> images(Path folder, List<Path> others) throws IOException {
    List<Path> images = new ArrayList<>();
    for (Path entry : entries(folder)) {
      if (!Files.isDirectory(entry)) {
        (matches(IMAGE, entry) ? images : others).add(entry);
      } else {
        checkArgument(
            !Files.isSymbolicLink(entry) || !folder.toRealPath().startsWith(entry.toRealPath()),
            "The link %s leads back to a folder that holds it",
            entry);
        images.addAll(images(entry, others));
      }
    }
    return images;
  }

  static boolean matches(Pattern pattern, Path entry) {
    return pattern.matcher(String.valueOf(entry.getFileName())).matches();
  }

  /**
   * Returns a name as the same text in every locale, and however its accents are composed. One that
   * is not UTF-8 is read as Latin-1, which keeps different names apart.
   */
  static String nameOf(Path entry) {
    byte[] path = ImageFiles.bytesOf(entry);
    int end = path.length - (path[path.length - 1] == File.separatorChar ? 1 : 0);
    int start = Bytes.lastIndexOf(Arrays.copyOf(path, end), (byte) File.separatorChar) + 1;
    byte[] name = Arrays.copyOfRange(path, start, end);
    return Normalizer.normalize(
        new String(name, Utf8.isWellFormed(name) ? UTF_8 : ISO_8859_1), Normalizer.Form.NFC);
  }
}
