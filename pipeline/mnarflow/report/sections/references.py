"""The works that a methods paragraph may cite, by the words that cite them."""

REFERENCES = {
    "Barnard and Rubin 1999": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with "
    "multiple imputation. Biometrika 86, 948–955.",
    "Bretz, Maurer, Brannath and Posch 2009": "Bretz F, Maurer W, Brannath W, Posch M (2009). A "
    "graphical approach to sequentially rejective multiple test procedures. Statistics in Medicine "
    "28, 586–604.",
    "Carpenter, Roger and Kenward 2013": "Carpenter JR, Roger JH, Kenward MG (2013). Analysis of "
    "longitudinal trials with protocol deviation. Journal of Biopharmaceutical Statistics 23, "
    "1352–1371.",
    "Diggle and Kenward 1994": "Diggle P, Kenward MG (1994). Informative drop-out in longitudinal "
    "data analysis. Applied Statistics 43, 49–93.",
    "Jackson et al. 2014": "Jackson D, White IR, Seaman S, Evans H, Baisley K, Carpenter J (2014). "
    "Relaxing the independent censoring assumption in the Cox proportional hazards model using "
    "multiple imputation. Statistics in Medicine 33, 4681–4694.",
    "Jones and Pewsey 2009": "Jones MC, Pewsey A (2009). Sinh-arcsinh distributions. Biometrika "
    "96, 761–780.",
    "Kaciroti et al. 2008": "Kaciroti NA, Raghunathan TE, Schork MA, Clark NM (2008). A Bayesian "
    "model for longitudinal count data with non-ignorable dropout. Applied Statistics 57, 521–534.",
    "Kenward and Roger 1997": "Kenward MG, Roger JH (1997). Small sample inference for fixed "
    "effects from restricted maximum likelihood. Biometrics 53, 983–997.",
    "Lu 2021": "Lu K (2021). An alternative implementation of reference-based controlled "
    "imputation procedures. Statistics in Biopharmaceutical Research 13, 483–491.",
    "Mason et al. 2012": "Mason A, Richardson S, Best N (2012). Two-pronged strategy for using DIC "
    "to compare selection models with non-ignorable missing responses. Bayesian Analysis 7, "
    "109–146.",
    "Vehtari, Gelman and Gabry 2017": "Vehtari A, Gelman A, Gabry J (2017). Practical Bayesian "
    "model evaluation using leave-one-out cross-validation and WAIC. Statistics and Computing 27, "
    "1413–1432.",
    "Vehtari et al. 2021": "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner P-C (2021). "
    "Rank-normalization, folding, and localization. Bayesian Analysis 16, 667–718.",
    "von Hippel and Bartlett 2021": "von Hippel PT, Bartlett JW (2021). Maximum likelihood "
    "multiple imputation. Statistical Science 36, 400–420.",
    "Wolbers et al. 2022": "Wolbers M, Noci A, Delmar P, Gower-Page C, Yiu S, Bartlett JW (2022). "
    "Standard and reference-based conditional mean imputation. Pharmaceutical Statistics 21, "
    "1246–1257.",
    "Wu 2017": "Wu J (2017). Bayesian modeling and inference for nonignorably missing longitudinal "
    "response data. PhD thesis, University of Connecticut.",
    "Wu et al. 2018": "Wu J, Ibrahim JG, Chen M-H, Schifano ED, Fisher JD (2018). Bayesian "
    "modeling and inference for nonignorably missing longitudinal binary response data with "
    "applications to HIV prevention trials. Statistica Sinica 28, 1929–1963.",
    "Wulfsohn and Tsiatis 1997": "Wulfsohn MS, Tsiatis AA (1997). A joint model for survival and "
    "longitudinal data measured with error. Biometrics 53, 330–339.",
    "Yang and Li 2011": "Yang X, Li J (2011). Selection models with augmented Gibbs samplers for "
    "continuous repeated measures with nonignorable dropout. UCLA Department of Statistics Papers.",
}
