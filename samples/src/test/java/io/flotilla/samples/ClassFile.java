package io.flotilla.samples;

import java.io.ByteArrayInputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/**
 * What the JVM must link for a class, as its constant pool has it.
 *
 * @param classes has names such as {@code java/lang/String}, and the descriptors of arrays
 */
record ClassFile(String name, List<String> classes, List<Member> members) {
  private static final int TEXT = 1;
  private static final int CLASS = 7;
  private static final int FIELD = 9;
  private static final int INTERFACE_METHOD = 11;

  /** A field or a method. The descriptor of a method has the type that it returns too. */
  record Member(String owner, String name, String descriptor) {
    @Override
    public String toString() {
      return owner + "." + name + descriptor;
    }
  }

  static ClassFile read(byte[] bytes) throws IOException {
    DataInputStream in = new DataInputStream(new ByteArrayInputStream(bytes));
    in.skipNBytes(8);
    int count = in.readUnsignedShort();
    int[] tags = new int[count];
    int[] first = new int[count];
    int[] second = new int[count];
    String[] texts = new String[count];
    for (int i = 1; i < count; i++) {
      tags[i] = in.readUnsignedByte();
      switch (tags[i]) {
        case TEXT -> texts[i] = in.readUTF();
        case CLASS, 8, 16, 19, 20 -> first[i] = in.readUnsignedShort();
        case 15 -> in.skipNBytes(3);
        case 5, 6 -> {
          // A long or a double takes two places.
          in.skipNBytes(8);
          i++;
        }
        default -> {
          first[i] = in.readUnsignedShort();
          second[i] = in.readUnsignedShort();
        }
      }
    }
    List<String> classes = new ArrayList<>();
    List<Member> members = new ArrayList<>();
    for (int i = 1; i < count; i++) {
      if (tags[i] == CLASS) {
        classes.add(texts[first[i]]);
      } else if (tags[i] >= FIELD && tags[i] <= INTERFACE_METHOD) {
        members.add(
            new Member(texts[first[first[i]]], texts[first[second[i]]], texts[second[second[i]]]));
      }
    }
    in.skipNBytes(2);
    return new ClassFile(texts[first[in.readUnsignedShort()]], classes, members);
  }
}
