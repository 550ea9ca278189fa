/**
 * The paper's experiments, at a size that takes minutes, each as a table and a plot.
 *
 * <p>docs/experiments.md has the results. This page has their method.
 *
 * <h2>The runs</h2>
 *
 * <p>The paper trains ResNet-56 on CIFAR-10 with eight GPUs. These runs train a 784-256-10 network
 * on Fashion-MNIST, which Debian packages as {@code dataset-fashion-mnist}. Without {@code --data}
 * they use the bundled 10,000 images. Workers are threads of one JVM, on the {@code memory}
 * transport.
 *
 * <p>Each worker takes batches of 64, with a momentum of 0.9. The rate is 0.01 times the root of
 * the number of workers, and is divided by 10 after epochs 4 and 6 of 8, except in {@code speedup}.
 * Epochs are counted over all workers. {@code Experiment} lists the options of every run.
 *
 * <p>A figure is the test accuracy of the averaged model, as the mean of three seeds. A plot's
 * bands are their range, and its curves show rank 0's model on the way.
 *
 * <h2>Quality against bytes</h2>
 *
 * <p>The workers count as two hosts, with half of the ranks each, and {@code --bytes-workers} sets
 * their number. Bytes are a worker's mean over the whole run, {@code synchronize} included.
 * Quantization sends to every worker, so with several on a host it saves less between hosts than in
 * all. A hierarchy mends that.
 *
 * <p>The Transformer's four workers take 1,536 steps of 8 windows each, with Adam at a constant
 * rate. The text is the King James Bible, which is in the public domain. Chip Chapin's Bible
 * Retrieval System, which is Debian's {@code bible-kjv}, prints it:
 *
 * <pre>{@code
 * bible -f gen1:1-rev22:21 > kjv.txt
 * }</pre>
 *
 * <p>{@code BytesExperiment} lists the options. The rates were chosen on a fourth seed, from 4
 * trials for an interval of 1 and 27 for the rest. An outer rate of 1 or more, or DiLoCo's momentum
 * of 0.9, mostly did worse in so short a run.
 *
 * <h2>The paper's own recipes, on GPUs</h2>
 *
 * <pre>
 * mvn -Pgpu -Dquick -DskipTests package
 * ./flotilla train --workers 8 --model resnet56 --data cifar-10-batches-bin --augment \
 *     --batch-size 64 --rate 0.3 --momentum 0.9 --decay-at 80,120 --epochs 160 --interval 8
 * ./flotilla train --workers 8 --model resnet50 --data imagenet \
 *     --batch-size 128 --rate 0.2 --momentum 0.9 --decay-at 30,60 --epochs 90 --interval 8
 * </pre>
 *
 * <p><b>Neither has been run.</b> The totals of epochs are our choice, and so is leaving out {@code
 * --weight-decay}. The readers of both data sets are tested only on small files that the tests
 * write. ResNet-50 has 25,557,032 parameters for 1,000 classes, and a test trains it on two workers
 * at 224 x 224.
 */
@NullMarked
package io.flotilla.samples.experiment;

import org.jspecify.annotations.NullMarked;
