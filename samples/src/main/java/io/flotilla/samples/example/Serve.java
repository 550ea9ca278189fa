package io.flotilla.samples.example;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.samples.data.DataSet;
import java.io.IOException;
import java.util.Map;
import org.tensorflow.Result;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TUint8;

/** Classifies three test images with the model of {@link ResumableJob}, by TensorFlow alone. */
public final class Serve {
  private Serve() {}

  /** Takes the directory of the SavedModel. */
  public static void main(String[] arguments) throws IOException {
    checkArgument(arguments.length == 1, "Give the directory of the model");
    DataSet data = DataSet.bundled();
    try (SavedModelBundle model = SavedModelBundle.load(arguments[0]);
        TUint8 images = data.test().select(new int[] {0, 1, 2}).images();
        Result result = model.call(Map.of("images", images))) {
      TInt32 classes = (TInt32) result.get("classes").orElseThrow();
      for (int i = 0; i < classes.size(); i++) {
        System.out.printf(
            "Image %d: %s (labelled %s)%n",
            i, data.classes().get(classes.getInt(i)), data.classes().get(data.test().label(i)));
      }
    }
  }
}
