/* The RLS-ESN in float64, with the textbook update of P and the same cap on its trace. It shares nothing with
 * the generated code. `input` is [N][2 N], for the readings and then the hidden state. */
#include <math.h>

enum { N = 28 };

__attribute__((visibility("default")))
void run(long steps, const double (*x)[N], double *loss, long washout, const double (*input)[2 * N], double *h,
         double (*weight)[N], double (*p)[N], double forgetting, double max_trace)
{
    for (long t = 0; t < steps; t++) {
        double miss[N], ph[N], next[N], trace = 0, spread = 1;
        loss[t] = 0;
        for (int i = 0; i < N; i++) {
            double drive = 0, prediction = 0, product = 0;
            for (int j = 0; j < N; j++) {
                drive += input[i][j] * x[t][j] + input[i][N + j] * h[j];
                prediction += weight[i][j] * h[j];
                product += p[i][j] * h[j];
            }
            next[i] = tanh(drive), miss[i] = x[t][i] - prediction, ph[i] = product;
            loss[t] += miss[i] * miss[i] / N;
            trace += p[i][i];
        }
        if (t >= washout) {
            const double growth = trace < max_trace ? 1 / forgetting : 1;
            for (int i = 0; i < N; i++) spread += h[i] * (ph[i] *= growth);
            const double rate = 1 / spread;
            for (int i = 0; i < N; i++) {
                for (int j = 0; j < N; j++) {
                    weight[i][j] += rate * miss[i] * ph[j];
                    p[i][j] = growth * p[i][j] - rate * (ph[i] * ph[j]);
                }
            }
            for (int i = 0; i < N; i++) {
                for (int j = 0; j < i; j++) p[i][j] = p[j][i]; /* Or rounding would drive the halves apart. */
            }
        }
        for (int i = 0; i < N; i++) h[i] = next[i];
    }
}
