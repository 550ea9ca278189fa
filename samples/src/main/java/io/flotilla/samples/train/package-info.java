/**
 * Trains a sample network: the loop, its options, and what it shows and writes.
 *
 * <h2>What a run leaves</h2>
 *
 * <p>{@code train --out DIR} writes the run logs, {@code tensorboard/}, and {@code checkpoints/}
 * for {@code --resume}. For folders of pictures and for text, {@code classes.json} lists the
 * classes by number. A run that comes to its end also leaves {@code summary.json} and {@code
 * model/}. On SIGTERM or SIGINT it stops in good order, and saves.
 *
 * <p>The summary has {@code workers}, {@code departures}, {@code parameters}, {@code steps}, {@code
 * rounds}, {@code test_accuracy} (from 0 to 1), {@code validation_loss} (for text), {@code
 * bytes_sent}, {@code communication_share}, {@code seconds}, {@code samples_per_second}, {@code
 * strategy} and {@code curve}. {@code Summary} defines them.
 *
 * <h2>The trained model</h2>
 *
 * <p>{@code model/} is a SavedModel that holds the preprocessing and the names of the classes, and
 * needs no Flotilla. Its signature {@code serving_default} gives {@code class}, {@code confidence}
 * and {@code probabilities}. For pictures it takes {@code files}, a vector of the contents of image
 * files. For text it takes {@code text}, one string of which it reads the last 64 characters, and
 * predicts the next. The signature {@code classes} gives the names, in the order of the
 * probabilities.
 *
 * <pre>
 * model = tf.saved_model.load("runs/mine/model")
 * classify = model.signatures["serving_default"]
 * classify(files=tf.stack([tf.io.read_file("cat.jpg")]))["class"]
 * </pre>
 *
 * <p>The classes of a set in MNIST's or CIFAR-10's format are named by their numbers. Such a model
 * scales the whole picture, and makes it grey if the set was.
 *
 * <p>{@code predict} prints a line for each file, with its path, class and confidence between tabs.
 * It names a file that it cannot read, goes on, and ends with code 2.
 *
 * <h2>Epochs, shards and resuming</h2>
 *
 * <p>{@code train} runs on the library's {@code Trainer} and {@code Sampler}.
 *
 * <ul>
 *   <li>Every batch is full, so an epoch leaves out fewer examples than one step takes. Each epoch
 *       leaves out others.
 *   <li>{@code --epochs} and {@code --decay-at} count passes over the data, also through a resume
 *       on another number of workers or the death of one. {@code --steps} counts each worker's
 *       steps. In an elastic job, an {@code --epochs} that is not whole is turned into the steps of
 *       the full group.
 *   <li>Under {@code --shards by-label} or {@code dirichlet:A}, each worker keeps its shard. While
 *       one is missing, the others take all the shards in turn. A resume on another number of
 *       workers begins its epoch again.
 *   <li>{@code --resume} is refused if a class has been renamed, added or removed, or if an edit of
 *       a text has changed the order of its characters' frequencies.
 *   <li>A checkpoint of an older release has no place in the data and no list of classes. It is
 *       resumed with a warning.
 * </ul>
 */
@NullMarked
package io.flotilla.samples.train;

import org.jspecify.annotations.NullMarked;
