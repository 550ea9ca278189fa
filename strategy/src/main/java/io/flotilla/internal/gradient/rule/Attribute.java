package io.flotilla.internal.gradient.rule;

import com.google.protobuf.ByteString;
import java.util.List;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;

/** An attribute for an op that is about to be added. */
record Attribute(String name, AttrValue value) {
  static Attribute attr(String name, boolean value) {
    return new Attribute(name, AttrValue.newBuilder().setB(value).build());
  }

  static Attribute attr(String name, long value) {
    return new Attribute(name, AttrValue.newBuilder().setI(value).build());
  }

  static Attribute attr(String name, String value) {
    return new Attribute(name, AttrValue.newBuilder().setS(ByteString.copyFromUtf8(value)).build());
  }

  static Attribute attr(String name, DataType value) {
    return new Attribute(name, AttrValue.newBuilder().setType(value).build());
  }

  static Attribute attr(String name, List<Long> values) {
    AttrValue.ListValue list = AttrValue.ListValue.newBuilder().addAllI(values).build();
    return new Attribute(name, AttrValue.newBuilder().setList(list).build());
  }
}
