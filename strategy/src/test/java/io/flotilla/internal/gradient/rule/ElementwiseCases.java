package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.Arrays;
import java.util.List;
import org.tensorflow.proto.DataType;

/** Functions of each element, real and complex, and the Fourier transforms. */
final class ElementwiseCases extends Cases {
  private static final long[][][] BROADCASTS = {
    {{2, 3}, {2, 3}}, {{2, 3}, {3}}, {{}, {2, 3}}, {{2, 1, 3}, {4, 1}}, {{1, 3}, {2, 3}}
  };

  ElementwiseCases() {
    identities();
    unary();
    binary();
    choices();
    complex();
  }

  private static List<String> words(String text) {
    return List.of(text.split(" ", -1));
  }

  private void identities() {
    for (String type : words("Identity Snapshot DeepCopy GuaranteeConst")) {
      op(type, "", in -> of(in.v(3)));
    }
    through(
        "ReadVariableOp",
        "of a copied handle",
        in -> in.handle(3).op("Identity").op("ReadVariableOp", attr("dtype", in.type)));
    op("RefIdentity", "", in -> of(in.plain(3)));
    op("Square", "of a plain variable", in -> of(in.plain(3)));
    Attribute vector = shape(3);
    op("EnsureShape", "", in -> of(in.v(3), vector));
    op("PlaceholderWithDefault", "", in -> of(in.v(3), vector));
    op("CheckNumerics", "", in -> of(in.v(3), attr("message", "here")));
    op("CheckNumericsV2", "", in -> of(in.v(3), attr("message", "here")));
    through(
        "IdentityN",
        "",
        in -> {
          Term x = in.v(3);
          return in.op("IdentityN", of(x.square(), 1, x)).output(2);
        });
    through("Cast", "", in -> in.v(3).cast(DataType.DT_DOUBLE)).inFloat32();
    op("AddN", "", in -> of(of(in.v(2), in.v(2), in.v(2))));
    op("AccumulateNV2", "", in -> of(of(in.v(3), in.v(3)), vector));
    for (String type : words("ZerosLike OnesLike Floor Ceil Round Rint Sign")) {
      through(
          type,
          "beside its input",
          in -> {
            Term x = in.v(5).mul(3);
            return x.op(type).add(1).mul(x);
          });
    }
    through(
        "FloorDiv",
        "beside its input",
        in -> {
          Term x = in.v(5);
          return x.floorDiv(0.3).mul(x);
        });
  }

  private void unary() {
    for (String type :
        words(
            "Neg Square Reciprocal Inv Exp Expm1 Log1p Sigmoid Sin Cos Tan Asin Acos"
                + " Atan Sinh Cosh Tanh Asinh Atanh")) {
      op(type, "", in -> of(in.v(2, 3)));
      op(type, "complex", in -> of(in.complex(3)));
    }
    for (String type : words("Sqrt Rsqrt Log Acosh")) {
      op(type, "", in -> of(in.positive(2, 3).add(1)));
      op(type, "complex", in -> of(in.complex(3)));
    }
    for (String type : words("Abs Erf Erfc Erfinv Lgamma Digamma BesselI0e BesselI1e")) {
      op(type, "", in -> of(in.v(2, 3)));
    }
    op("Ndtri", "", in -> of(in.positive(3)));
  }

  private void binary() {
    for (long[][] shapes : BROADCASTS) {
      String detail = Arrays.deepToString(shapes);
      for (String type : words("AddV2 Sub Mul RealDiv SquaredDifference Maximum Atan2")) {
        op(type, detail, in -> of(in.v(shapes[0]), in.v(shapes[1])));
      }
    }
    for (String type :
        words("Add Sub Mul MulNoNan Div DivNoNan SquaredDifference Pow Xdivy Xlogy Xlog1py")) {
      op(type, "", in -> of(in.positive(2, 1, 3), in.positive(4, 1)));
      op(type, "complex", in -> of(in.complex(2, 1), in.complex(3)));
    }
    for (String type : words("Minimum FloorMod Mod TruncateMod")) {
      op(type, "", in -> of(in.v(2, 1, 3).mul(3), in.v(4, 1)));
    }
    op("NextAfter", "", in -> of(in.v(2, 1), in.constant(3, -3)));
    op("Xdivy", "of zero", in -> of(in.at(0), in.at(2)));
    op("Igamma", "", in -> of(in.positive(2, 1).mul(3), in.positive(3)));
    op("Igammac", "", in -> of(in.positive(2, 1).mul(3), in.positive(3)));
    op("Polygamma", "", in -> of(in.constant(1, 2, 3), in.positive(2, 1).add(1)));
    op("Zeta", "", in -> of(in.constant(2, 3, 4), in.positive(2, 1).add(1)));
    through("Pow", "of a negative base", in -> in.v(4).op("Pow", in.scalar(3)));
    through(
        "Mul",
        "of one input twice",
        in -> {
          Term x = in.v(3);
          return x.mul(x).mul(x.exp());
        });
  }

  private void choices() {
    op("Select", "", in -> of(in.constant(1, 0, 1).isAbove(0), in.v(3), in.v(3)));
    op("Select", "of rows", in -> of(in.constant(1, 0).isAbove(0), in.v(2, 3), in.v(2, 3)));
    op("SelectV2", "", in -> of(in.constant(1, 0, 1).isAbove(0), in.v(2, 1), in.v()));
    op(
        "SelectV2",
        "by a larger condition",
        in -> of(in.constant(1, 0).isAbove(0).expand(1), in.v(3), in.v(3)));
    op("ClipByValue", "", in -> of(in.v(2, 4), in.positive().mul(-0.5), in.positive().mul(0.5)));
    op("ClipByValue", "by tensors", in -> of(in.v(8), in.positive(8).neg(), in.positive(8)));
  }

  private void complex() {
    through("Complex", "", in -> in.v(2, 1).op("Complex", in.v(3), attr("Tout", complexType(in))));
    for (String type : words("Real Imag Angle ComplexAbs")) {
      through(type, "", in -> in.complex(3).part(type));
    }
    op("Conj", "", in -> of(in.complex(3)));
    op("Sign", "complex", in -> of(in.complex(3)));
    through(
        "Cast",
        "to complex and back",
        in -> in.v(3).cast(complexType(in)).mul(in.complex(3)).cast(in.type));
    for (String axes : List.of("", "2D", "3D")) {
      int count = axes.isEmpty() ? 1 : axes.charAt(0) - '0';
      op("FFT" + axes, "", in -> of(in.complex(2, 2, 3, 4)));
      op("IFFT" + axes, "", in -> of(in.complex(2, 2, 3, 4)));
      for (int last : ints(4, 5, 6)) {
        int[] lengths = Arrays.copyOfRange(ints(2, 3, last), 3 - count, 3);
        op(
            "RFFT" + axes,
            "of " + last,
            in -> of(in.v(2, 2, 4, 6), lengths, attr("Tcomplex", complexType(in))));
        op(
            "IRFFT" + axes,
            "of " + last,
            in -> of(in.complex(2, 2, 4, 4), lengths, attr("Treal", in.type)));
      }
    }
  }

  private static DataType complexType(Inputs in) {
    return in.type == DataType.DT_DOUBLE ? DataType.DT_COMPLEX128 : DataType.DT_COMPLEX64;
  }
}
