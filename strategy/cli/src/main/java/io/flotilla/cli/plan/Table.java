package io.flotilla.cli.plan;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Utf8;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.text.Normalizer;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.apache.commons.csv.CSVFormat;
import org.apache.commons.csv.CSVParser;

/** Splits a small text file into cells, however a person or a spreadsheet saved it. */
final class Table {
  private static final int MAX_BYTES = 32 << 20;

  /** A spreadsheet's error is a broken cell, and no comment. */
  private static final Pattern COMMENT =
      Pattern.compile("(#(?!DIV/0!|N/A|NAME\\?|NULL!|NUM!|REF!|VALUE!)|//|^\\s*%).*");

  private static final Pattern DECIMAL_COMMAS =
      Pattern.compile("(?=.*\\d,\\d)(?=.*\\d +\\d)[-+\\deE,/% ]*");

  /** The cells of a line that has any. Lines count from 1. */
  record Row(int line, List<String> cells) {}

  private Table() {}

  static List<Row> read(Path file) throws IOException {
    byte[] bytes;
    try (InputStream in = Files.newInputStream(file)) {
      bytes = in.readNBytes(MAX_BYTES + 1);
    }
    checkArgument(
        bytes.length <= MAX_BYTES, "it is larger than the limit of %s MB", MAX_BYTES >> 20);
    List<String> lines =
        Normalizer.normalize(decode(bytes), Normalizer.Form.NFKC)
            .replace('\u2044', '/')
            .replace('\u2212', '-')
            .replaceAll("[\uFEFF\u200B\u001A]", "")
            .lines()
            .map(line -> COMMENT.matcher(line).replaceFirst(""))
            .toList();
    // A title may have any punctuation, so only lines that are mostly not words say what the
    // separator is.
    List<String> data =
        lines.stream()
            .filter(line ->
                !line.matches(".*\\p{L}{2}.*") || line.matches("\\P{L}*\\d[^\\p{L}\\d]+\\d.*"))
            .map(String::strip)
            .toList();
    char separator =
        Stream.of(';', '\t', '|')
            .filter(mark -> data.stream().anyMatch(line -> line.indexOf(mark) >= 0))
            .findFirst()
            .orElse(
                data.stream().noneMatch(line -> line.contains(","))
                        || data.stream().anyMatch(DECIMAL_COMMAS.asMatchPredicate())
                    ? ' '
                    : ',');
    List<Row> rows = new ArrayList<>();
    for (int i = 0; i < lines.size(); i++) {
      List<String> cells = cells(lines.get(i), separator);
      if (!cells.isEmpty()) {
        rows.add(new Row(i + 1, cells));
      }
    }
    return rows;
  }

  private static List<String> cells(String line, char separator) {
    List<String> cells = new ArrayList<>();
    CSVFormat format =
        CSVFormat.DEFAULT
            .builder()
            .setDelimiter(separator)
            .setIgnoreSurroundingSpaces(separator != ' ')
            .setLenientEof(true)
            .setTrailingData(true)
            .get();
    try (CSVParser parser = CSVParser.parse(line, format)) {
      parser.forEach(record -> record.forEach(cell -> cells.add(cell.strip())));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    cells.removeIf(cell -> cell.isEmpty() && separator == ' ');
    while (!cells.isEmpty() && cells.get(cells.size() - 1).isEmpty()) {
      cells.remove(cells.size() - 1);
    }
    return cells;
  }

  /** Digits are the same in every 8-bit encoding, so only the wide ones need telling apart. */
  private static String decode(byte[] bytes) {
    String start = HexFormat.of().formatHex(bytes, 0, Math.min(4, bytes.length));
    if (start.equals("fffe0000") || start.equals("0000feff")) {
      return new String(bytes, Charset.forName("UTF-32"));
    } else if (start.matches("(fffe|..00).*")) {
      return new String(bytes, StandardCharsets.UTF_16LE);
    } else if (start.matches("(feff|00).*")) {
      return new String(bytes, StandardCharsets.UTF_16BE);
    }
    return new String(bytes, Utf8.isWellFormed(bytes) ? UTF_8 : StandardCharsets.ISO_8859_1);
  }
}
